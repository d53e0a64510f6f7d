import { setVirtualClock } from '../core/clock.js';
import { context } from './context.js';
import type { FutureLike } from './future.js';
import type { Alarm, Runnable, Runtime } from './runtime.js';
import { spawnFrame, type SpawnOptions, type TaskFrame } from './task.js';

export interface Schedule {
  /** Which of `count` woken tasks runs next, 0 being the one that has waited longest. */
  pick?(count: number): number;
  /** How long a timer of `ms` really takes. */
  delay?(ms: number): number;
}

interface Timer {
  at: number;
  alarm: Alarm;
}

/** A runtime that moves only when told to, on a clock that starts at the Unix epoch. For tests. */
export class VirtualRuntime implements Runtime {
  stamp = 0;
  /** Every task that has not ended. */
  readonly tasks = new Set<TaskFrame>();
  /** Called when a task is woken while none was, as a promise may do at any time. */
  onWake: (() => void) | undefined;
  readonly #schedule: Schedule;
  readonly #ready: TaskFrame[] = [];
  /** The next to fire is the last. */
  readonly #timers: Timer[] = [];

  constructor(schedule: Schedule = {}) {
    this.#schedule = schedule;
  }

  get hasWokenTask(): boolean {
    return this.#ready.length > 0;
  }

  get nextTimerAt(): number | undefined {
    return this.#timers.at(-1)?.at;
  }

  /** Runs `action` with this as the runtime of new tasks, and as the clock and the subject of snapshots. */
  enter<T>(action: () => T): T {
    const { runtime, task, frame } = context;
    context.runtime = this;
    context.task = context.frame = undefined;
    setVirtualClock(() => this.stamp);
    try {
      return action();
    } finally {
      Object.assign(context, { runtime, task, frame });
      setVirtualClock(runtime instanceof VirtualRuntime ? () => runtime.stamp : undefined);
    }
  }

  spawn<T>(future: FutureLike<T>, options?: SpawnOptions): TaskFrame<T> {
    return this.enter(() => spawnFrame(future, options));
  }

  /** Polls woken tasks until there are none, or `most` times. Gives the number of polls. */
  runWoken(most = Infinity): number {
    return this.enter(() => {
      const ready = this.#ready;
      let polls = 0;
      for (; polls < most && ready.length > 0; polls++) {
        const index = ready.length > 1 ? (this.#schedule.pick?.(ready.length) ?? 0) : 0;
        (index === 0 ? ready.shift() : ready.splice(index, 1)[0])!.run();
      }
      return polls;
    });
  }

  /** Moves the clock to the next timer and fires it, unless there is none by `limit`. Polls nothing. */
  fireNextTimer(limit = Infinity): boolean {
    const timer = this.#timers.at(-1);
    if (!timer || timer.at > limit) return false;
    this.#timers.pop();
    this.stamp = Math.max(this.stamp, timer.at);
    this.enter(() => timer.alarm.ring());
    return true;
  }

  /** Runs tasks and timers until nothing is left to run, or until the clock reads `limit`. */
  run(limit = Infinity): void {
    do this.runWoken();
    while (this.fireNextTimer(limit));
    if (limit !== Infinity) this.stamp = Math.max(this.stamp, limit);
  }

  /** Aborts the tasks that remain, and those that their cleanup spawns. */
  abortAll(): void {
    this.enter(() => {
      for (const task of this.tasks) task.abort();
    });
    this.#ready.length = 0;
  }

  now(): number {
    return this.stamp;
  }

  schedule(runnable: Runnable): void {
    const task = runnable as TaskFrame;
    if (task.state === 'unstarted') this.enroll(task);
    if (this.#ready.push(task) === 1) this.onWake?.();
  }

  enroll(runnable: Runnable): void {
    const task = runnable as TaskFrame;
    this.tasks.add(task);
    task.onEnd(() => this.tasks.delete(task));
  }

  startTimer(ms: number, alarm: Alarm): unknown {
    const timer = { at: this.stamp + (this.#schedule.delay?.(ms) ?? ms), alarm };
    this.#timers.splice(this.#firstDueBy(timer.at), 0, timer);
    return timer;
  }

  stopTimer(timer: unknown): void {
    const index = this.#timers.indexOf(timer as Timer, this.#firstDueBy((timer as Timer).at));
    if (index >= 0) this.#timers.splice(index, 1);
  }

  #firstDueBy(at: number): number {
    let [low, high] = [0, this.#timers.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#timers[middle]!.at > at) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
