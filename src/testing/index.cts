/** `require('futurelock/testing')` under Jest. Node and bundlers load index.js itself. */
import hostRequire = require('./jest/host.cjs');
require = hostRequire(require, __filename);
import testing = require('./index.js');
export = testing;
