import { analyse, judge } from '../../dist/diagnose/index.js';
import { trackResource } from '../../dist/record/index.js';
import { takeSnapshot } from '../../dist/snapshot/take.js';

/** A fair semaphore that reports through the public adapter interface. */
export class Lock {
  queue = [];
  #free;
  #tracked;

  constructor(name = 'lock', capacity = 1) {
    this.#free = capacity;
    this.#tracked = trackResource(this, { kind: 'mutex', name, capacity, releasedOnlyByGuard: true });
  }

  acquire() {
    const claim = this.#tracked.ask();
    return claim.promised(
      new Promise((resolve) =>
        this.#enqueue(() => {
          const release = this.#releaser(claim);
          claim.granted(release);
          resolve(release);
        }),
      ),
    );
  }

  run(job) {
    const claim = this.#tracked.ask({ form: 'job' });
    const turn = new Promise((resolve) => this.#enqueue(resolve));
    return claim.promised(turn.then(() => claim.run(job)).finally(this.#releaser(claim)));
  }

  #enqueue(grant) {
    if (this.#free === 0) return void this.queue.push(grant);
    this.#free--;
    grant();
  }

  #releaser(claim) {
    return () => {
      claim.ended();
      if (this.queue.length > 0) this.queue.shift()();
      else this.#free++;
    };
  }
}

/** Resolves once every microtask has run. */
export const quiet = () => new Promise((resolve) => setImmediate(resolve));

/** What the analysis would say once any patience with a likely way out had run out. */
export function diagnose(options = {}) {
  return diagnosisOf(takeSnapshot({ olderThan: 0, ...options }));
}

/** The test runner's own timers and pipes are no work of the program's. */
export function diagnosisOf(snapshot) {
  return analyse(judge({ ...snapshot, work: [] }).snapshot, { threshold: 0 });
}
