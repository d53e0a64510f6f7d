import { onWarning } from '../../core/faults.js';
import { printable } from '../../report/render/phrases.js';
import { changeDefaults } from '../../watchdog/control.js';
import { settingsFor, TEST_DEFAULTS } from '../options.js';
import { startWatching } from '../scope.js';

let isGuarding = false;

/** Readies this thread for guarded tests, once. False if futurelock is disabled. With `preload`, no library is loaded yet. */
export function startGuarding({ preload }: { preload: boolean }): boolean {
  const settings = settingsFor();
  if (settings.disabled) return false;
  if (isGuarding) return true;
  isGuarding = true;
  onWarning(warn);
  startWatching(settings, { preload });
  changeDefaults({ threshold: TEST_DEFAULTS.threshold, trace: TEST_DEFAULTS.trace });
  return true;
}

export function warn(message: string): void {
  process.stderr.write(`futurelock: ${printable(message)}\n`);
}
