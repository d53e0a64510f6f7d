import { warnOnce } from './faults.js';

/** A library that is loaded but not watched. */
export interface Uncovered {
  library: string;
  version?: string;
  /** Ends with what to do about it. */
  why: string;
}

const { nextTick } = process;
const uncovered = new Map<string, Uncovered>();
const tracked = new Set<string>();

/** Lists the library in reports, and says so once in the log. */
export function noteUncovered(note: Uncovered): void {
  uncovered.set(keyOf(note), note);
  warn(note);
}

/** For a library that `track` can make up for. The log is spared if the program does that in this same turn. */
export function noteUncoveredUnlessTracked(note: Uncovered): void {
  uncovered.set(keyOf(note), note);
  nextTick(() => tracked.has(note.library) || warn(note));
}

export function noteTracked(library: string): void {
  tracked.add(library);
}

export function isTracked(library: string): boolean {
  return tracked.has(library);
}

export function forgetUncovered(note: Omit<Uncovered, 'why'>): void {
  uncovered.delete(keyOf(note));
}

export function uncoveredLibraries(): Uncovered[] {
  return [...uncovered.values()];
}

function keyOf({ library, version }: Omit<Uncovered, 'why'>): string {
  return `${library}@${version}`;
}

function warn({ library, version, why }: Uncovered): void {
  warnOnce(`${version ? `${library} ${version}` : library} is not watched`, why);
}
