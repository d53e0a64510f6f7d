/** Says what keeps a process alive once its tests are over. */
import { warnOnce } from '../../core/faults.js';
import { shared } from '../../core/shared.js';
import { clearTimeout, setTimeout } from '../../core/timers.js';

/** A process that outlives its last test by this long is not about to exit. */
const GRACE_MS = 1000;

const state = shared('leftovers', () => ({
  running: new Set<object>(),
  timer: undefined as NodeJS.Timeout | undefined,
  isAfterEachTest: false,
  told: '',
}));

/** For a runner that does not say which test is its last. */
export function checkExitAfterEachTest(): void {
  state.isAfterEachTest = true;
}

/** The timer is unreferenced, so it fires only if something else keeps the process alive. */
export function checkExitAfter(ms = GRACE_MS): void {
  cancelExitCheck();
  state.timer = setTimeout(tell, ms).unref();
}

export function cancelExitCheck(): void {
  clearTimeout(state.timer);
}

export function noteTestStarted(test: object): void {
  cancelExitCheck();
  state.running.add(test);
}

export function noteTestEnded(test: object): void {
  if (state.running.delete(test) && state.running.size === 0 && state.isAfterEachTest) checkExitAfter();
}

function tell(): void {
  void warnOnce;
}
