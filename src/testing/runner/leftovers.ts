/** Says what keeps a process alive once its tests are over. */
import { warnOnce } from '../../core/faults.js';
import { clearTimeout, setTimeout } from '../../core/timers.js';
import { leftovers } from './pending.js';

/** A process that outlives its last test by this long is not about to exit. */
const GRACE_MS = 1000;

interface Test {
  name: string;
}

const state = {
  running: new Set<Test>(),
  timer: undefined as NodeJS.Timeout | undefined,
  isAfterEachTest: false,
  /** No test has run since it last spoke. */
  hasTold: false,
};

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

export function runningTests(): string[] {
  return [...state.running].map(({ name }) => name);
}

export function noteTestStarted(test: Test): void {
  cancelExitCheck();
  state.hasTold = false;
  state.running.add(test);
}

export function noteTestEnded(test: Test): void {
  if (state.running.delete(test) && state.running.size === 0 && state.isAfterEachTest) checkExitAfter();
}

function tell(): void {
  if (state.hasTold) return;
  state.hasTold = true;
  try {
    const text = leftovers();
    if (text) process.stderr.write(`futurelock: the tests are over, but this keeps the process alive:\n\n${text}\n\n`);
  } catch (error) {
    warnOnce('What keeps the process alive could not be examined', error);
  }
}
