import { type BigIntStats, closeSync, constants, fstatSync, openSync, writeSync } from 'node:fs';
import { isMainThread, type Worker } from 'node:worker_threads';
import { unlessGone } from '../../core/gone.js';
import { startOwnThread } from '../../core/own-thread.js';
import { elapsed, pause, setTimeout } from '../../core/timers.js';

const STDERR = 2;
const MAX_BYTES = 1 << 20;
const RETRY_MS = 100;
const LAST_CHANCE_MS = 200;
const KILL_AFTER_MS = 2000;
const WRITER_PATIENCE_MS = 500;

/**
 * Writes to stderr from any thread, without waiting for its reader. What does not fit is dropped and counted.
 *
 * Whether descriptor 2 blocks is a flag that other processes share, so it is never changed. A pipe is opened again, which
 * gives us flags of our own. A socket cannot be, and is left to a thread.
 */
export class Stderr {
  dropped = 0;
  readonly #queue: Buffer[] = [];
  readonly #onRecovery: ((dropped: number) => void) | undefined;
  #bytes = 0;
  #admitted = 0;
  #retrying = false;
  #isFinishing = false;
  #writer: WriterThread | undefined;

  /** `onRecovery` is told how many lines were lost, once stderr takes lines again. */
  constructor(onRecovery?: (dropped: number) => void) {
    this.#onRecovery = onRecovery;
  }

  write(text: string): void {
    if (this.#bytes >= MAX_BYTES) {
      this.dropped++;
      return;
    }
    const line = Buffer.from(text);
    this.#queue.push(line);
    this.#bytes += line.length;
    this.#flush();
  }

  /** Gives a slow reader a moment, when the process is about to end. A thread that is stuck in a write would hold up the exit. */
  finish(mustEnd = false): void {
    if (this.#writer?.withdraw()) this.#writer = undefined;
    this.#isFinishing = true;
    const deadline = elapsed() + (mustEnd && this.#writer ? KILL_AFTER_MS : LAST_CHANCE_MS);
    while (this.#queue.length > 0 && elapsed() < deadline) {
      pause(5);
      this.#flush();
    }
    this.#isFinishing = false;
    if (mustEnd && this.#writer?.outstanding) process.kill(process.pid, 'SIGKILL');
  }

  #flush(): void {
    try {
      this.#writeQueue();
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') {
        this.dropped += this.#queue.splice(0).length;
        this.#bytes = 0;
        return;
      }
    }
    if (this.#queue.length > 0) return this.#retryLater();
    const lost = this.dropped - this.#admitted;
    this.#admitted = this.dropped;
    if (lost > 0) this.#onRecovery?.(lost);
  }

  #writeQueue(): void {
    if (this.#writer) return this.#writeThrough(this.#writer);
    const stats = statStderr();
    const reopened = stats.isFIFO() ? reopenStderr() : undefined;
    if (reopened !== undefined) {
      try {
        return this.#writeTo(reopened);
      } finally {
        closeSync(reopened);
      }
    }
    // A thread would hold up the exit just as long.
    const isEnding = this.#isFinishing || isExiting();
    this.#writer = (stats.isFIFO() || stats.isSocket()) && !isEnding ? startWriter() : undefined;
    if (this.#writer) this.#writeThrough(this.#writer);
    else this.#writeTo(STDERR);
  }

  #writeTo(descriptor: number): void {
    for (let line; (line = this.#queue[0]);) {
      const written = writeSync(descriptor, line);
      this.#bytes -= written;
      if (written < line.length) this.#queue[0] = line.subarray(written);
      else this.#queue.shift();
    }
  }

  #writeThrough(writer: WriterThread): void {
    const wasIdle = writer.outstanding === 0;
    for (const line of this.#queue.slice(writer.outstanding)) writer.send(line);
    // Only the main thread is sure to reach `finish`. Any other may be ended as soon as it has spoken.
    if (wasIdle && !isMainThread) writer.wait(WRITER_PATIENCE_MS);
    const { ended, failed } = writer.collect();
    for (const line of this.#queue.splice(0, ended)) this.#bytes -= line.length;
    this.dropped += failed;
    // To say that these were lost would fail in the same way.
    this.#admitted += failed;
  }

  #retryLater(): void {
    if (this.#retrying) return;
    this.#retrying = true;
    setTimeout(() => {
      this.#retrying = false;
      this.#flush();
    }, RETRY_MS).unref();
  }
}

/** Only Linux makes a new opening of it, and only for the pipe's owner. Elsewhere /dev/fd shares the flags. */
function reopenStderr(): number | undefined {
  if (process.platform !== 'linux') return undefined;
  return unlessGone(() => openSync(`/proc/self/fd/${STDERR}`, constants.O_WRONLY | constants.O_NONBLOCK));
}

/** Node's permission model may forbid threads. */
function startWriter(): WriterThread | undefined {
  try {
    return new WriterThread();
  } catch {
    return undefined;
  }
}

/**
 * The first read of `process.stderr` makes a pipe or a socket non-blocking, and node:assert reads it as it loads, only to
 * ask whether it is a terminal. For when it is not.
 */
export function withoutOpeningStderr<T>(load: () => T): T {
  const descriptor = Object.getOwnPropertyDescriptor(process, 'stderr');
  if (!descriptor?.get || !descriptor.configurable) return load();
  Object.defineProperty(process, 'stderr', { get: () => ({ isTTY: false }) });
  try {
    return load();
  } finally {
    Object.defineProperty(process, 'stderr', descriptor);
  }
}

export function isExiting(): boolean {
  return Reflect.get(process, '_exiting') === true;
}

/** As bigints, because Node keeps the last plain result, and stops resolving symlinks if that was a pipe's. */
export function statStderr(): BigIntStats {
  return fstatSync(STDERR, { bigint: true });
}

/** Counts of lines, which both threads share. */
const BEGUN = 0;
const ENDED = 1;
const FAILED = 2;
const WITHDRAWN = -1;

// As text, because a bundle has no file to start it from.
const PROGRAM = `
const { parentPort, workerData: { counts } } = require('node:worker_threads');
const { writeSync } = require('node:fs');
let next = 0;
parentPort.on('message', (line) => {
  if (Atomics.compareExchange(counts, ${BEGUN}, next, ++next) === ${WITHDRAWN}) return;
  for (let at = 0; at < line.length; ) {
    try {
      at += writeSync(2, line, at);
    } catch ({ code }) {
      if (code === 'EAGAIN') Atomics.wait(counts, ${BEGUN}, next, 20);
      else at = Infinity, Atomics.add(counts, ${FAILED}, 1);
    }
  }
  Atomics.store(counts, ${ENDED}, next);
  Atomics.notify(counts, ${ENDED});
});`;

/** A thread that writes lines to stderr in order, and does whatever waiting that takes. */
class WriterThread {
  readonly #counts = new Int32Array(new SharedArrayBuffer(3 * Int32Array.BYTES_PER_ELEMENT));
  readonly #worker: Worker;
  #sent = 0;
  #collected = 0;

  constructor() {
    this.#worker = startOwnThread(PROGRAM, {
      eval: true,
      name: 'futurelock log',
      workerData: { counts: this.#counts },
    });
    // One that never starts has its lines withdrawn.
    this.#worker.on('error', () => {});
  }

  /** How many lines it was sent that `collect` has yet to count. */
  get outstanding(): number {
    return this.#sent - this.#collected;
  }

  send(line: Buffer): void {
    // A copy, or the whole pool that the line was cut from would be sent.
    this.#worker.postMessage(new Uint8Array(line));
    this.#sent++;
  }

  /** Blocks until every line has ended, or one has taken `ms`. */
  wait(ms: number): void {
    for (let ended; (ended = Atomics.load(this.#counts, ENDED)) < this.#sent;) {
      if (Atomics.wait(this.#counts, ENDED, ended, ms) === 'timed-out') return;
    }
  }

  /** How many lines have ended since the last call, and how many of those could not be written. */
  collect(): { ended: number; failed: number } {
    const ended = Atomics.load(this.#counts, ENDED) - this.#collected;
    this.#collected += ended;
    return { ended, failed: Atomics.exchange(this.#counts, FAILED, 0) };
  }

  /** Takes every line back, if it has not begun the first. It then never writes. */
  withdraw(): boolean {
    return Atomics.compareExchange(this.#counts, BEGUN, 0, WITHDRAWN) === 0;
  }
}
