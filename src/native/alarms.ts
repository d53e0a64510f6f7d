/** The program's latest long timers. One that was set before a wait began may have been set to end it. */
import { now } from '../core/clock.js';
import type { PromiseRecord } from './record.js';

interface Alarm {
  setAt: number;
  dueAt: number;
  timer: WeakRef<{ _destroyed?: boolean } | PromiseRecord>;
}

const KEPT = 64;
const SHORTEST_MS = 100;

const alarms: Alarm[] = [];
let count = 0;

/** `timer` is one of Node's, or the record of a promise that stands for one. */
export function noteAlarm(timer: { _destroyed?: boolean } | PromiseRecord, delay: unknown): void {
  if (typeof delay !== 'number' || !(delay >= SHORTEST_MS)) return;
  const setAt = now();
  alarms[count++ % KEPT] = { setAt, dueAt: setAt + delay, timer: new WeakRef(timer) };
}

/** When the first of the timers that were set by `time`, and are still pending, is due. */
export function nextAlarm(time: number): number {
  return Math.min(...alarms.filter((alarm) => alarm.setAt <= time && isPending(alarm)).map(({ dueAt }) => dueAt));
}

function isPending(alarm: Alarm): boolean {
  const timer = alarm.timer.deref();
  return timer !== undefined && ('settled' in timer ? !timer.settled : timer._destroyed === false);
}
