/** A setup file for vitest: `setupFiles: ['futurelock/vitest']`. It guards every test, and adds `toDeadlock()`. */
import { beforeAll, expect, TestRunner } from 'vitest';
import { onWarning } from '../core/faults.js';
import { shared } from '../core/shared.js';
import { printable } from '../report/render/phrases.js';
import { changeDefaults } from '../watchdog/control.js';
import { type ExpectedHang, provoke } from './assertions.js';
import { settingsFor, TEST_DEFAULTS, type TestOptions } from './options.js';
import { startWatching } from './scope.js';
import type { Body } from './trial.js';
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

const settings = settingsFor();
if (!settings.disabled) {
  const Runner = checkRunner(TestRunner);
  // This file is run again for each test file, and without isolation they share a thread.
  shared('vitest', watchThread);
  guardTests(Runner);
  const { file } = Runner.getCurrentSuite();
  beforeAll(() => guardHooks(Runner, file));
}

function watchThread(): void {
  const { __vitest_worker__: worker } = globalThis as { __vitest_worker__?: { config: { setupFiles: string[] } } };
  const isOnlySetup =
    worker?.config.setupFiles.length === 1 && /[\\/]testing[\\/]vitest\.js$/.test(worker.config.setupFiles[0]!);
  startWatching(settings, { preload: isOnlySetup });
  changeDefaults({ threshold: TEST_DEFAULTS.threshold, trace: TEST_DEFAULTS.trace });
  onWarning((message) => process.stderr.write(`futurelock: ${printable(message)}\n`));
}
