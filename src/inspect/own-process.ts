/** Has this process read its own memory, on a thread that lasts for one read. It needs no privilege, and nothing pauses. */
import { MessageChannel, receiveMessageOnPort, type Worker, type WorkerOptions } from 'node:worker_threads';
import { startOwnThread } from '../core/own-thread.js';
import type { Facts } from '../snapshot/facts.js';

export interface ReadFacts extends Facts {
  /** How many of the marks were found. They are young, and a collection may move them out of sight. */
  markCount?: number;
  guards?: GuardAnswers;
  /** For each mark that is a promise: the marks that it waits for, if it waits for nothing else and two looks agree. */
  inputs?: (Inputs | undefined)[];
}

export interface Inputs {
  marks: number[];
  /** No promise on the way is settled by hand. */
  isSure: boolean;
}

export type Reading =
  /** The main thread's come first. */
  | { threads: ReadFacts[]; cpuMs: number; problem?: undefined }
  /** Why not, as a clause: "it is not Linux". */
  | { problem: string; threads?: undefined };

/** Whether anything but its stuck holders can reach a guard. */
export interface GuardQuestion {
  id: string;
  /** The number that is stamped on it. A guard of the executor's has its claim instead. */
  identity?: number;
  claim?: object;
  /** The records of the functions that hold it, or the executor's frame. With none, the reader looks for them. */
  holders?: object[];
}

/** By the id of each question. */
export type GuardAnswers = Record<string, GuardAnswer>;

export interface GuardAnswer {
  /** Who besides the library can reach it, if that has been proved. */
  reach?: 'stuck functions' | 'nobody';
  /** What the holders that the reader has found wait for. */
  inputs?: Inputs;
}

export interface ReadOptions {
  guards?: readonly GuardQuestion[];
  /** Objects that waits are to be tied to. `WaitFact.marks` has their indexes. They are kept alive during the read. */
  marks?: readonly object[];
  /** Whether the read keeps the process alive. */
  isRefed?: boolean;
  /** Only finds out whether the process can be read, and gives no threads. */
  isTrial?: boolean;
  /** What the thread runs, for where our files are not at hand. */
  script?: string;
}

const MB = 1 << 20;
const MIN_FREE_MB = 80;
const MAX_HEAP_MB = 512;
const YOUNG_MB = 4;
const MAX_BLOCKING_MS = 5000;

/** The reader finds these by their first field. */
const questions = new Set<{ futurelockQuestion: number } & ReadOptions>();
let last: Promise<unknown> = Promise.resolve();
let shared: Promise<Reading> | undefined;

/** Reads run one at a time, and plain ones that are asked for together share one. It never rejects. */
export function readOwnProcess(options: ReadOptions = {}): Promise<Reading> {
  const isPlain = !options.marks?.length && !options.guards?.length && !options.isRefed && !options.isTrial;
  if (isPlain && shared) return shared;
  const reading = (last = last.then(() => read(options)).catch((error: Error) => ({ problem: error.message })));
  if (!isPlain) return reading as Promise<Reading>;
  return (shared = reading.finally(() => (shared = undefined)) as Promise<Reading>);
}

/** For a process that is ending, whose event loop will not turn again. It blocks for as long as the read takes. */
export function readOwnProcessNow(): Reading {
  const { port1, port2: port } = new MessageChannel();
  const done = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  const thread = startReader({ workerData: { port, done }, transferList: [port] });
  if (typeof thread === 'string') return { problem: thread };
  thread.on('error', () => {});
  Atomics.wait(done, 0, 0, MAX_BLOCKING_MS);
  return receiveMessageOnPort(port1)?.message ?? { problem: 'reading it took too long' };
}

/** Gives why not, if it cannot. */
function startReader(options: WorkerOptions, script?: string): Worker | string {
  if (process.platform !== 'linux') return 'only Linux lets a process be read';
  const file =
    import.meta.url?.endsWith('/inspect/own-process.js') && new URL('bytes/reader-thread.js', import.meta.url);
  const source = script ?? file;
  if (!source) return 'futurelock is bundled into the program';
  // What the system calls free leaves out its cache of files, which fills a container in time.
  const freeMb =
    (Math.min(process.constrainedMemory() || Infinity, Number.MAX_SAFE_INTEGER) - process.memoryUsage.rss()) / MB;
  if (freeMb < MIN_FREE_MB) return `its container has under ${MIN_FREE_MB} MB to spare`;
  const resourceLimits: WorkerOptions['resourceLimits'] = {
    maxOldGenerationSizeMb: Math.floor(Math.min(MAX_HEAP_MB, freeMb / 2)),
    maxYoungGenerationSizeMb: YOUNG_MB,
  };
  return startOwnThread(source, { ...options, eval: script !== undefined, resourceLimits });
}

async function read({ marks, guards, isRefed, isTrial, script }: ReadOptions): Promise<Reading> {
  const question = { futurelockQuestion: Math.floor(Math.random() * 2 ** 30), marks, guards };
  const workerData = { question: question.futurelockQuestion, isTrial };
  const thread = startReader({ workerData }, script);
  if (typeof thread === 'string') return { problem: thread };
  questions.add(question);
  try {
    return await new Promise<Reading>((resolve, reject) => {
      thread.on('message', resolve).on('error', reject);
      thread.on('exit', () => reject(new Error('the thread that was reading it has ended')));
      // Listening for messages has made it keep the process alive.
      if (isRefed) thread.ref();
      else thread.unref();
    });
  } finally {
    questions.delete(question);
  }
}
