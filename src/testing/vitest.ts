/** A setup file for vitest: `setupFiles: ['futurelock/vitest']`. It guards every test, and adds `toDeadlock()`. */
import { beforeAll, expect, TestRunner } from 'vitest';
import { onWarning } from '../core/faults.js';
import { shared } from '../core/shared.js';
import { tracker } from '../record/tracker.js';
import { printable } from '../report/render/phrases.js';
import { changeDefaults } from '../watchdog/control.js';
import { type ExpectedHang, provoke } from './assertions.js';
import { settingsFor, TEST_DEFAULTS, type TestOptions } from './options.js';
import { startWatching } from './scope.js';
import type { Body } from './trial.js';
import { STACKS_PER_TEST } from './vitest/guard.js';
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

expect.extend({
  async toDeadlock(received: unknown, expected?: ExpectedHang, options?: TestOptions) {
    const body = (received instanceof Promise ? () => received : received) as Body;
    const { matched, complaint } = await provoke('toDeadlock()', body, expected, options, !this.isNot);
    return { pass: matched !== undefined, message: () => complaint };
  },
});

interface Worker {
  ctx: { pool: string };
  config: { setupFiles: string[] };
}

const worker = Reflect.get(globalThis, '__vitest_worker__') as Worker;
const settings = settingsFor();
if (worker.ctx.pool.startsWith('vm')) {
  warn(`Tests are not guarded in the ${worker.ctx.pool} pool, whose modules cannot be reached. Use forks or threads.`);
} else if (!settings.disabled) {
  const Runner = checkRunner(TestRunner);
  // This file is run again for each test file, and without isolation they share a thread.
  shared('vitest', watchThread);
  guardTests(Runner);
  const { file } = Runner.getCurrentSuite();
  beforeAll(() => guardHooks(Runner, file));
}

function watchThread(): void {
  const [first, ...others] = worker.config.setupFiles;
  // Another setup file may have imported a library already.
  startWatching(settings, { preload: others.length === 0 && /[\\/]testing[\\/]vitest\.js$/.test(first ?? '') });
  tracker.rationStacks(STACKS_PER_TEST);
  changeDefaults({ threshold: TEST_DEFAULTS.threshold, trace: TEST_DEFAULTS.trace });
  onWarning(warn);
}

function warn(message: string): void {
  process.stderr.write(`futurelock: ${printable(message)}\n`);
}
