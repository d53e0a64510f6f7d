import { shared } from './shared.js';

/** A library that is loaded but not watched. */
export interface Uncovered {
  library: string;
  version?: string;
  why: string;
}

const uncovered = shared('uncovered', () => new Map<string, Uncovered>());

export function noteUncovered(note: Uncovered): void {
  uncovered.set(`${note.library}@${note.version}`, note);
}

export function uncoveredLibraries(): Uncovered[] {
  return [...uncovered.values()];
}
