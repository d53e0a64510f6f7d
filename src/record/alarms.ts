/** The program's latest long timers. One that was set before a wait began may have been set to end it. */
import { now } from '../core/clock.js';
import type { NodeTimer } from '../core/timer-links.js';

interface Alarm {
  setAt: number;
  dueAt: number;
  timer: WeakRef<NodeTimer>;
}

const KEPT = 64;
const SHORTEST_MS = 100;
/** Most programs always have some timer pending, so only one whose code speaks of ending a wait counts. */
const RESCUE = /release|unlock|cancel|concurrency|setValue|\bclear(Queue)?\(/i;

const alarms: Alarm[] = [];
let count = 0;

export function noteAlarm(timer: NodeTimer, delay: unknown): void {
  if (typeof delay !== 'number' || !(delay >= SHORTEST_MS)) return;
  const setAt = now();
  alarms[count++ % KEPT] = { setAt, dueAt: setAt + delay, timer: new WeakRef(timer) };
}

/** When the first of the timers that were set by `time`, and may yet end a wait, is due. */
export function nextAlarm(time: number): number {
  return Math.min(...alarms.filter((alarm) => alarm.setAt <= time && mayRescue(alarm)).map(({ dueAt }) => dueAt));
}

function mayRescue(alarm: Alarm): boolean {
  const timer = alarm.timer.deref();
  const callback = timer?._destroyed === false ? timer._onTimeout : undefined;
  return typeof callback === 'function' && RESCUE.test(Function.prototype.toString.call(callback));
}
