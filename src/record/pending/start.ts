import { recordListeners } from './listeners.js';
import { recordPromises } from './promises.js';
import { borrowRecording, type Undo, whileRecording } from './switch.js';
import { recordTimers } from './timers.js';

/** Records the line of every promise, timer, socket and child, until the returned function is called. */
export function recordPending(): Undo {
  whileRecording('promises', recordPromises);
  whileRecording('timers', recordTimers);
  whileRecording('listeners', recordListeners);
  return borrowRecording();
}
