import { shared } from './shared.js';

/** Something whose caller is waiting for a verdict: the entry of a `run`, an assertion's body, a test. */
export interface Entry {
  readonly id: number;
  /** A promise, or the executor's record of a task. */
  readonly subject: object;
}

/** What Node exits with when a top-level await never settles. */
export const UNSETTLED_AWAIT = 13;

const state = shared('entries', () => ({ open: new Set<Entry>(), nextId: 1 }));

export const openEntries: ReadonlySet<Entry> = state.open;

export function openEntry(subject: object): Entry {
  const entry = { id: state.nextId++, subject };
  state.open.add(entry);
  return entry;
}

export function closeEntry(entry: Entry): void {
  state.open.delete(entry);
}
