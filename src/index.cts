/** `require('futurelock')` under Jest. Node and bundlers load index.js itself. */
import hostRequire = require('./testing/jest/host.cjs');
require = hostRequire(require, __filename);
import futurelock = require('./index.js');
export = futurelock;
