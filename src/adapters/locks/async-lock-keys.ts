import { nameOf, type ResourceOptions, type TrackedResource, trackResource } from '../../record/index.js';

export interface KeyedLock {
  /** Has an entry for each key that is held. */
  queues: Record<PropertyKey, unknown>;
}

const KEY: ResourceOptions<object> = { kind: 'keyed lock', library: 'async-lock', capacity: 1 };
const FIRST_SWEEP = 32;

/** A resource for each key of one lock. Keys are the user's data, so they stay here and name nothing. */
class Keys {
  readonly #inUse = new Map<PropertyKey, TrackedResource>();
  /** Keys come and go with each request. Reusing their records is cheaper, and keeps what they have learnt. */
  readonly #spare: TrackedResource[] = [];
  #sweepAt = FIRST_SWEEP;

  resourceFor(lock: KeyedLock, key: PropertyKey): TrackedResource {
    let resource = this.#inUse.get(key);
    if (!resource) {
      if (this.#inUse.size >= this.#sweepAt) this.#sweep(lock);
      this.#inUse.set(key, (resource = this.#spare.pop() ?? trackResource({}, KEY)));
    } else if (!lock.queues[key]) endClaims(resource);
    resource.name = nameOf(lock);
    return resource;
  }

  #sweep(lock: KeyedLock): void {
    for (const [key, resource] of this.#inUse) {
      if (lock.queues[key]) continue;
      this.#inUse.delete(key);
      endClaims(resource);
      if (this.#spare.length < FIRST_SWEEP) this.#spare.push(resource);
    }
    this.#sweepAt = Math.max(FIRST_SWEEP, this.#inUse.size * 2);
  }
}

const keysByLock = new WeakMap<KeyedLock, Keys>();

export function resourceOfKey(lock: KeyedLock, key: unknown): TrackedResource {
  let keys = keysByLock.get(lock);
  if (!keys) keysByLock.set(lock, (keys = new Keys()));
  return keys.resourceFor(lock, typeof key === 'symbol' ? key : String(key));
}

/** The key is free, so any claim that is left was ended by one of the library's timers. */
function endClaims({ holders, waiters }: TrackedResource): void {
  for (const claim of holders) claim.ended();
  for (const claim of waiters) claim.ended();
}
