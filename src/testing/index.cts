/** `require('futurelock/testing')` under Jest. Node and bundlers load index.js itself. */
import hostRequire = require('./jest/host.cjs');
// eslint-disable-next-line no-global-assign -- the next line must stay an import, to carry the types
require = hostRequire(require, __filename);
import testing = require('./index.js');
export = testing;
