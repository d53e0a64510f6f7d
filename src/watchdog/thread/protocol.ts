import type { MessagePort } from 'node:worker_threads';
import type { Stack } from '../../core/call-site.js';
import type { StackSample } from '../../core/running-stack.js';
import type { Examined } from '../../monitor/monitor.js';
import type { Report } from '../../report/report.js';
import type { Snapshot } from '../../snapshot/graph.js';
import type { Workers } from '../../snapshot/record/mishaps.js';
import type { DumpRequest } from '../dump/server.js';
import type { Config, DumpAnswer, History, PendingPart, Update } from '../examiner.js';

export interface ThreadData {
  config: Config;
  history: History;
  port: MessagePort;
  memory: SharedArrayBuffer;
  /** What `futurelock dump` lists the process as. */
  script: string;
  columns: number | undefined;
}

export type ToThread =
  | { type: 'configure'; config: Config }
  | { type: 'examine'; snapshot: Snapshot }
  | { type: 'dump'; id: number; answer: DumpAnswer }
  | { type: 'pending'; part: PendingPart }
  | { type: 'exiting' }
  | { type: 'native-call'; stack: Stack | undefined }
  | { type: 'adopt'; report: Report }
  | { type: 'resume'; history: History; latest: Examined; takeovers: number };

export type ToMain =
  | { type: 'ping' }
  | { type: 'dump'; id: number; request: DumpRequest }
  | { type: 'cancel-dump'; id: number }
  /** Every `examine` is answered, with no update if it was skipped. */
  | { type: 'examined'; update: Update | undefined }
  | { type: 'update'; update: Update }
  | { type: 'warning'; place: string; message: string };

/** What the watchdog's thread calls on a blocked main thread, through the inspector. */
export interface Probe {
  sample(): Sample;
  workers(): Workers;
  exit(): void;
}

export interface Sample extends StackSample {
  /** A debugger may be attached. */
  isInspectable: boolean;
}

export const PROBE_KEY = 'futurelock.probe.v1';

const BEATS = 0;
const TAKEOVERS = 1;
const WRITING = 2;
const IN_OUR_WORK = 3;
const TAKEOVER_PATIENCE_MS = 2000;

/** The memory that both threads see: the heartbeat, and which of them may write the log and the report. */
export class Baton {
  readonly #cells: Int32Array;
  #acknowledged = 0;

  constructor(readonly memory = new SharedArrayBuffer(4 * Int32Array.BYTES_PER_ELEMENT)) {
    this.#cells = new Int32Array(memory);
  }

  get beats(): number {
    return Atomics.load(this.#cells, BEATS);
  }

  beat(): void {
    Atomics.add(this.#cells, BEATS, 1);
  }

  /** The main thread is busy with work of ours, so its silence is not the program's. */
  get isInOurWork(): boolean {
    return Atomics.load(this.#cells, IN_OUR_WORK) > 0;
  }

  withoutBlockedLoopAlarm<T>(work: () => T): T {
    Atomics.add(this.#cells, IN_OUR_WORK, 1);
    try {
      return work();
    } finally {
      this.beat();
      Atomics.sub(this.#cells, IN_OUR_WORK, 1);
    }
  }

  /** For the main thread: stops the other from writing, and waits for it to finish. Returns what `resume` needs. */
  takeOver(): number {
    const takeovers = Atomics.add(this.#cells, TAKEOVERS, 1) + 1;
    for (let writing; (writing = Atomics.load(this.#cells, WRITING)) > 0;) {
      if (Atomics.wait(this.#cells, WRITING, writing, TAKEOVER_PATIENCE_MS) === 'timed-out') break;
    }
    return takeovers;
  }

  resume(takeovers: number): void {
    this.#acknowledged = takeovers;
  }

  /** For the watchdog's thread. False if the main thread has taken over; otherwise `release` must follow. */
  acquire(): boolean {
    Atomics.add(this.#cells, WRITING, 1);
    if (Atomics.load(this.#cells, TAKEOVERS) === this.#acknowledged) return true;
    this.release();
    return false;
  }

  release(): void {
    Atomics.sub(this.#cells, WRITING, 1);
    Atomics.notify(this.#cells, WRITING);
  }
}
