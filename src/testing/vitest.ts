/** A setup file for vitest: `setupFiles: ['futurelock/vitest']`. It guards every test, and adds `toDeadlock()`. */
import { beforeAll, expect, TestRunner } from 'vitest';
import type { ExpectedHang } from './assertions.js';
import type { TestOptions } from './options.js';
import { toDeadlock } from './runner/matcher.js';
import { startGuarding, warn } from './runner/start.js';
import { checkRunner, guardHooks, guardTests } from './vitest/install.js';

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

interface Worker {
  ctx: { pool: string };
  config: { setupFiles: string[] };
}

expect.extend({ toDeadlock });

const { ctx, config } = Reflect.get(globalThis, '__vitest_worker__') as Worker;
// Another setup file may have imported a library already.
const preload = config.setupFiles.length === 1 && /[\\/]testing[\\/]vitest\.js$/.test(config.setupFiles[0]!);
if (ctx.pool.startsWith('vm')) {
  warn(`Tests are not guarded in the ${ctx.pool} pool, whose modules cannot be reached. Use forks or threads.`);
} else if (startGuarding({ preload })) {
  const Runner = checkRunner(TestRunner);
  guardTests(Runner);
  const { file } = Runner.getCurrentSuite();
  beforeAll(() => guardHooks(Runner, file));
}
