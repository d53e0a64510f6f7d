/** `node --require futurelock/register app.js`. */
import load = require('./runtime.cjs');

// Node runs the preload again in its own loader thread, which is not the program's.
const { moduleLoadList = [] } = process as { moduleLoadList?: string[] };
const { isInternalThread = moduleLoadList.includes('NativeModule internal/modules/esm/worker') } =
  process.getBuiltinModule('node:worker_threads') as { isInternalThread?: boolean };
if (!isInternalThread) load('register.js');
