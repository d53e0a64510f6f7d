import { onWarning } from '../../core/faults.js';
import { shared } from '../../core/shared.js';
import { recordPending } from '../../record/pending/start.js';
import { tracker } from '../../record/tracker.js';
import { printable } from '../../report/render/phrases.js';
import { changeDefaults } from '../../watchdog/control.js';
import { settingsFor, TEST_DEFAULTS } from '../options.js';
import { startWatching } from '../scope.js';
import { STACKS_PER_TEST } from './guard.js';

/** Readies this thread for guarded tests, once. False if futurelock is disabled. With `preload`, no library is loaded yet. */
export function startGuarding({ preload }: { preload: boolean }): boolean {
  const settings = settingsFor();
  if (settings.disabled) return false;
  shared('guarding', () => {
    onWarning(warn);
    // First, so that a sandbox is given the timers with every patch on them.
    if (settings.trace === 'all') recordPending();
    startWatching(settings, { preload });
    tracker.rationStacks(STACKS_PER_TEST);
    changeDefaults({ threshold: TEST_DEFAULTS.threshold, trace: TEST_DEFAULTS.trace });
  });
  return true;
}

export function warn(message: string): void {
  process.stderr.write(`futurelock: ${printable(message)}\n`);
}
