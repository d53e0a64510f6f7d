/** `futurelock/jest`, as a setup file or as the test environment. It guards every test, and adds `toDeadlock()`. */
import type { ExpectedHang, TestOptions } from './index.js';
import hostRequire = require('./jest/host.cjs');

declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- it is how Jest's types are extended
  namespace jest {
    interface Matchers<R> {
      /** Runs a generator function or an async function, or waits for a promise, and passes if it hangs. Await it. */
      toDeadlock(expected?: ExpectedHang, options?: TestOptions): Promise<R>;
    }
  }
}

const load = hostRequire(require, __filename);
const { environment, guardFile } = load('./jest/circus.js') as typeof import('./jest/circus.js');
const isSetupFile = load !== require;

if (isSetupFile) guardFile(globalThis);

export = isSetupFile ? {} : environment();
