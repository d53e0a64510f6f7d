import { now } from './clock.js';

/** Something whose caller is waiting for a verdict: the entry of a `run`, an assertion's body, a test. */
export interface Entry {
  readonly id: number;
  readonly since: number;
  /** A promise, or the executor's record of a task. A test that takes a callback has none. */
  subject: object | undefined;
  /** A test, a hook or an assertion. Its work is what `currentEntry` gave it for. */
  readonly isTest: boolean;
  /** What a hook starts is there for every test. */
  readonly isHook?: boolean;
  /** The test that an assertion, a subtest or a `run` is inside. */
  readonly outer: Entry | undefined;
}

/** What Node exits with when a top-level await never settles. */
export const UNSETTLED_AWAIT = 13;

const open = new Set<Entry>();
let nextId = 1;
let entrySource: (() => Entry | undefined) | undefined;
let ownerSource: (() => string | undefined) | undefined;

/** Those that the watchdog gives verdicts on. */
export const openEntries: ReadonlySet<Entry> = open;

/** `since` is when its function was called. */
export function openEntry(subject: object, since = now()): Entry {
  const entry = { id: nextId++, since, subject, isTest: false, outer: currentEntry() };
  open.add(entry);
  return entry;
}

export function closeEntry(entry: Entry): void {
  open.delete(entry);
}

/** An entry that is only in the snapshots that ask for it. */
export function testEntry(isHook = false): Entry {
  return { id: nextId++, since: now(), subject: undefined, isTest: true, isHook, outer: currentEntry() };
}

/** `source` gives the entry of the test whose code is running. */
export function setEntrySource(source: () => Entry | undefined): void {
  entrySource = source;
}

export function currentEntry(): Entry | undefined {
  return entrySource?.();
}

/** `source` names the test whose code is running, even once that test is over. */
export function setOwnerSource(source: (() => string | undefined) | undefined): void {
  ownerSource = source;
}

export function currentOwner(): string | undefined {
  return ownerSource?.();
}

/** `entry`, and then those that it runs in. */
export function withOuter(entry: Entry | undefined): Entry[] {
  return entry ? [entry, ...withOuter(entry.outer)] : [];
}
