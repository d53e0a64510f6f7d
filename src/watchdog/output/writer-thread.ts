import type { Worker } from 'node:worker_threads';
import { startOwnThread } from '../../core/own-thread.js';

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
export class WriterThread {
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
