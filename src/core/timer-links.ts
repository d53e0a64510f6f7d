import { shared } from './shared.js';

export interface NodeTimer {
  _destroyed?: boolean;
  _onTimeout?: unknown;
}

/** Tells the executor of the timers that the program sets, since a task may give one its guard. */
export const timerLinks = shared('timer-links', () => ({
  listener: undefined as ((timer: NodeTimer, callback: unknown) => void) | undefined,
}));
