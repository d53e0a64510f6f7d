/** The resources that have a name, for `watchdog.stats()`. None is kept alive. */

export interface Counts {
  name: string | undefined;
  kind: string;
  capacity: number;
  holders: number;
  waiters: number;
  /** When its oldest waiter asked. */
  waitingSince?: number | undefined;
}

export interface Countable {
  /** Undefined once the library's own object is gone. */
  counts(): Counts | undefined;
}

/** A program that names a lock for each request would otherwise fill memory between two collections. */
const MOST_NAMED = 10_000;

const references = new Set<WeakRef<Countable>>();
const forgetter = new FinalizationRegistry<WeakRef<Countable>>((reference) => references.delete(reference));
const known = new WeakSet<Countable>();

export function noteNamed(resource: Countable): void {
  if (references.size >= MOST_NAMED || known.has(resource)) return;
  const reference = new WeakRef(resource);
  known.add(resource);
  references.add(reference);
  forgetter.register(resource, reference);
}

export function namedResources(): Countable[] {
  return [...references].flatMap((reference) => reference.deref() ?? []);
}
