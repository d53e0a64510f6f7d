import { type BigIntStats, fstatSync, writeSync } from 'node:fs';
import { elapsed, pause, setTimeout } from '../../core/timers.js';

const STDERR = 2;
const MAX_BYTES = 1 << 20;
const RETRY_MS = 100;
const LAST_CHANCE_MS = 200;

/** Writes to stderr from any thread, without ever waiting for its reader. What does not fit is dropped and counted. */
export class Stderr {
  dropped = 0;
  readonly #queue: Buffer[] = [];
  readonly #onRecovery: (dropped: number) => void;
  #bytes = 0;
  #admitted = 0;
  #retrying = false;

  /** `onRecovery` is told how many lines were lost, once stderr takes lines again. */
  constructor(onRecovery: (dropped: number) => void) {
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

  /** Gives a slow reader a moment, when the process is about to end. */
  finish(): void {
    const deadline = elapsed() + LAST_CHANCE_MS;
    while (this.#queue.length > 0 && elapsed() < deadline) {
      pause(5);
      this.#flush();
    }
  }

  #flush(): void {
    try {
      stopBlocking();
      for (let line; (line = this.#queue[0]);) {
        const written = writeSync(STDERR, line);
        this.#bytes -= written;
        if (written < line.length) this.#queue[0] = line.subarray(written);
        else this.#queue.shift();
      }
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EAGAIN') return this.#retryLater();
      this.dropped += this.#queue.splice(0).length;
      this.#bytes = 0;
      return;
    }
    const lost = this.dropped - this.#admitted;
    this.#admitted = this.dropped;
    if (lost > 0) this.#onRecovery(lost);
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

/**
 * A thread that blocks on a full pipe keeps the process from exiting. Wrapping the pipe in a socket makes it
 * non-blocking, as the first `console.error` does, and libuv never closes descriptor 2. A child process that inherits
 * the pipe undoes this, so it is done before every write.
 */
function stopBlocking(): void {
  const stats = statStderr();
  if (process.platform === 'win32' || !(stats.isFIFO() || stats.isSocket())) return;
  try {
    const { Socket } = process.getBuiltinModule('node:net');
    new Socket({ fd: STDERR, readable: false }).destroy();
  } catch {
    // This thread's own process.stderr is waiting on it, so it is non-blocking already.
  }
}

/** As bigints, because Node keeps the last plain result, and stops resolving symlinks if that was a pipe's. */
export function statStderr(): BigIntStats {
  return fstatSync(STDERR, { bigint: true });
}
