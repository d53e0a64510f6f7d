export interface Runnable {
  /** The runtime's to use, for its queue. */
  nextToRun: Runnable | undefined;
  run(): void;
}

export interface Alarm {
  ring(): void;
}

/** Decides when tasks run and timers fire. A task stays on its spawner's runtime. */
export interface Runtime {
  /** A recent reading of the clock that snapshots use. */
  readonly stamp: number;
  /** Milliseconds on the clock that timers follow. */
  now(): number;
  schedule(task: Runnable): void;
  /** Told of a new task that runs at once, without being scheduled. */
  enroll?(task: Runnable): void;
  startTimer(ms: number, alarm: Alarm): unknown;
  stopTimer(timer: unknown): void;
}
