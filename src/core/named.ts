/** The resources that have a name, for `watchdog.stats()`. None is kept alive. */
import { shared } from './shared.js';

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

const state = shared('named', () => {
  const references = new Set<WeakRef<Countable>>();
  const forgetter = new FinalizationRegistry<WeakRef<Countable>>((reference) => references.delete(reference));
  return { references, forgetter, known: new WeakSet<Countable>() };
});

export function noteNamed(resource: Countable): void {
  if (state.references.size >= MOST_NAMED || state.known.has(resource)) return;
  const reference = new WeakRef(resource);
  state.known.add(resource);
  state.references.add(reference);
  state.forgetter.register(resource, reference);
}

export function namedResources(): Countable[] {
  return [...state.references].flatMap((reference) => reference.deref() ?? []);
}
