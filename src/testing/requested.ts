import type { PermitsRecord } from '../executor/records.js';
import { mayBePending } from '../record/hand-offs.js';
import type { Resource } from '../record/records.js';
import { uidOf } from '../snapshot/executor/resources.js';

const SWEEP_AT = 1000;

/** The resources that some code has asked for, the executor's and the libraries'. Those with no queue are forgotten. */
export class Requested {
  readonly #resources = new Set<Resource | PermitsRecord>();
  #sweepAt = SWEEP_AT;

  /** The uids, as a snapshot has them, of those that have a queue now. */
  get contended(): string[] {
    return [...this.#resources]
      .filter(hasQueue)
      .map((resource) => ('uid' in resource ? resource.uid : uidOf(resource)));
  }

  /** Whether a holder that others wait for has started work, or added a listener, that may yet release for it. */
  get hasHandOff(): boolean {
    const holds = [...this.#resources]
      .filter(hasQueue)
      .flatMap((resource) => ('uid' in resource ? [...resource.holders] : []));
    const holders = holds.flatMap(({ guard }) => guard?.holders ?? []);
    return holders.some(({ wasGiven, handOffs }) => wasGiven && handOffs?.some(mayBePending));
  }

  add(resource: Resource | PermitsRecord): void {
    if (this.#resources.size >= this.#sweepAt) {
      for (const known of this.#resources) if (!hasQueue(known)) this.#resources.delete(known);
      this.#sweepAt = Math.max(SWEEP_AT, this.#resources.size * 2);
    }
    this.#resources.add(resource);
  }

  clear(): void {
    this.#resources.clear();
  }
}

function hasQueue(resource: Resource | PermitsRecord): boolean {
  return 'uid' in resource ? resource.waiters.size > 0 : resource.queue.first !== undefined;
}
