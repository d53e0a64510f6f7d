/** A setup file for vitest: `setupFiles: ['futurelock/vitest']`. It guards every test, and adds `toDeadlock()`. */
import { beforeAll, expect, TestRunner } from 'vitest';
import type { ExpectedHang } from './assertions.js';
import type { TestOptions } from './options.js';
import { installIn } from './vitest/install.js';

declare module 'vitest' {
  // Its type parameters differ between versions of vitest, and may be left out.
  interface Matchers {
    /** Runs a generator function or an async function, or waits for a promise, and passes if it hangs. Await it. */
    toDeadlock(expected?: ExpectedHang, options?: TestOptions): Promise<void>;
  }

  interface TaskMeta {
    /** `false` leaves this test or suite unguarded. */
    futurelock?: boolean | Omit<TestOptions, 'onHazard'>;
  }
}

installIn({ beforeAll, expect, TestRunner });
