/** `node --require futurelock/register app.js`. */
import threads = require('node:worker_threads');

// Node reruns the preload in its own loader thread, where some versions crash on requiring an ES module.
if (!(threads as { isInternalThread?: boolean }).isInternalThread) require('./register.js');
