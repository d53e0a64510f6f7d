/** `node --require futurelock/register app.js`. */
import load = require('./runtime.cjs');

// Node reruns the preload in its own loader thread, which is not the program's.
const { isInternalThread } = process.getBuiltinModule('node:worker_threads') as { isInternalThread?: boolean };
if (!isInternalThread) load('register.js');
