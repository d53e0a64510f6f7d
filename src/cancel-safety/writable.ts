import type { Writable } from 'node:stream';
import { FuturelockError } from '../core/errors.js';
import { invalidArgument } from '../executor/arguments.js';
import { type Future, type Waiting } from '../executor/future.js';
import { BUILT_IN } from '../executor/records.js';
import { leaf } from '../futures/leaf.js';

/** Room for one chunk in a `Writable`. An unused permit needs no release. */
export interface WritePermit {
  write(chunk: unknown, encoding?: BufferEncoding): void;
}

/**
 * Bytes on their way to a `Writable`. `yield*` writes what is left, and waits until the stream has taken the last byte.
 * Like a pin, it is only borrowed by `select` and `timeout`; unlike one, it holds nothing between polls.
 *
 * Cancel safety: loses nothing. Wait for the same object again, and it goes on from the next byte.
 */
export interface WriteAll extends Future<void> {
  /** How many bytes have been passed to the stream. */
  readonly written: number;
  readonly remaining: number;
}

const EVENTS = ['drain', 'error', 'close', 'finish'];
const SMALLEST_CHUNK = 1024;

/**
 * Waits until `writable` has room, so that a chunk need not be given up before it can be written. Throws the stream's
 * error, or `ERR_FUTURELOCK_CLOSED` if it has ended.
 *
 * Cancel safety: loses nothing.
 */
export function reserveWrite(writable: Writable): Future<WritePermit> {
  checkWritable('reserveWrite()', writable);
  let isUsed = false;
  const permit: WritePermit = {
    write(chunk, encoding) {
      if (isUsed) {
        throw new FuturelockError(
          'ERR_FUTURELOCK_ALREADY_RELEASED',
          'This write permit has already been used. Call reserveWrite() for each chunk.',
        );
      }
      checkOpen(writable);
      isUsed = true;
      writable.write(chunk, encoding!);
    },
  };
  return until(writable, () => hasRoom(writable), permit);
}

/** Prepares to write all of `data`, a string as UTF-8, in chunks that respect backpressure. */
export function writeAll(writable: Writable, data: Uint8Array | string): WriteAll {
  checkWritable('writeAll()', writable);
  if (typeof data === 'string') return new ResumableWrite(writable, Buffer.from(data));
  if (data instanceof Uint8Array) return new ResumableWrite(writable, data);
  throw invalidArgument('The data of writeAll()', 'a string, a Buffer or a Uint8Array', data);
}

class ResumableWrite implements WriteAll {
  #written = 0;
  #unconfirmed = 0;
  #failure: Error | undefined;
  readonly #waiters = new Set<() => void>();
  readonly #writable: Writable;
  readonly #bytes: Uint8Array;

  constructor(writable: Writable, bytes: Uint8Array) {
    this.#writable = writable;
    this.#bytes = bytes;
  }

  get [BUILT_IN](): true {
    return true;
  }

  get written(): number {
    return this.#written;
  }

  get remaining(): number {
    return this.#bytes.length - this.#written;
  }

  *[Symbol.iterator](): Generator<Waiting, void, unknown> {
    const writable = this.#writable;
    while (this.remaining > 0) {
      yield* until(writable, () => this.#check(() => hasRoom(writable)), undefined, this.#waiters);
      this.#writeChunk();
    }
    const isTaken = (): boolean => {
      if (this.#unconfirmed > 0 && writable.destroyed) checkOpen(writable);
      return this.#unconfirmed === 0;
    };
    yield* until(writable, () => this.#check(isTaken), undefined, this.#waiters);
  }

  #check(isReady: () => boolean): boolean {
    if (this.#failure) throw this.#failure;
    return isReady();
  }

  #writeChunk(): void {
    const size = Math.max(this.#writable.writableHighWaterMark || 0, SMALLEST_CHUNK);
    const chunk = this.#bytes.subarray(this.#written, this.#written + size);
    if (chunk.length === 0) return;
    this.#written += chunk.length;
    this.#unconfirmed++;
    this.#writable.write(chunk, (error) => {
      this.#failure ??= error ?? undefined;
      if (--this.#unconfirmed === 0 || error) for (const wake of this.#waiters) wake();
    });
  }
}

/** Gives `value` once `isReady`, asking again after each event of the stream, and whenever `waiters` are woken. */
function until<T>(writable: Writable, isReady: () => boolean, value: T, waiters?: Set<() => void>): Future<T> {
  let listener: (() => void) | undefined;
  return leaf({
    name: 'drain',
    poll(wake) {
      if (isReady()) return { value };
      if (listener) return;
      listener = wake;
      waiters?.add(wake);
      for (const event of EVENTS) writable.on(event, wake);
    },
    cleanup() {
      if (!listener) return;
      waiters?.delete(listener);
      for (const event of EVENTS) writable.off(event, listener);
    },
  });
}

function hasRoom(writable: Writable): boolean {
  checkOpen(writable);
  return !writable.writableNeedDrain;
}

function checkOpen(writable: Writable): void {
  if (writable.errored) throw writable.errored;
  if (!writable.destroyed && !writable.writableEnded) return;
  throw new FuturelockError(
    'ERR_FUTURELOCK_CLOSED',
    'Cannot write to the stream: it has been ended or destroyed. Finish writing before end(), or catch this error and stop.',
  );
}

function checkWritable(caller: string, writable: Writable): void {
  if (typeof writable?.write === 'function' && typeof writable.on === 'function') return;
  throw invalidArgument(`The first argument of ${caller}`, 'a Node Writable (see Writable.fromWeb)', writable);
}
