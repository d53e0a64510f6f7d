import { patchedWhole } from '../../core/patch.js';
import { forgetUncovered, noteUncovered, noteUncoveredUnlessTracked } from '../../core/uncovered.js';
import { expectPromises } from '../../record/index.js';
import type { Exports, FileAdapter } from '../adapter.js';
import { type Copy, locate } from './packages.js';

/** A file that an adapter wants, in one copy of its library. */
export interface Target extends Copy {
  file: FileAdapter;
}

const { nextTick } = process;
/** By name and version. `missed` has been reported, and `reached` has had a file given to its adapter. */
const progress = new Map<string, 'evaluated' | 'missed' | 'reached'>();

export function targetAt(path: string): Target | undefined {
  const found = locate(path);
  return found && targetIn(found.copy, found.inner);
}

export function targetIn(copy: Copy, inner: string): Target | undefined {
  const { library, version, adapter, files } = copy;
  if (files) return Object.hasOwn(files, inner) ? { ...copy, file: files[inner]! } : undefined;
  const { from, below } = adapter.versions;
  const range = `Only versions from ${from} and below ${below} are known, so it was left untouched.`;
  noteUncovered({ library, version, why: `${range} Install one of those, or a newer futurelock.` });
}

/**
 * For a file that `locate` finds, once it has run. A library evaluates its files in one turn, so if none of them has
 * reached the adapter by the end of that, its layout is not the one that the adapter knows.
 */
export function noteEvaluated(copy: Copy | undefined): void {
  if (!copy?.files || progress.has(keyOf(copy))) return;
  const { library, version } = copy;
  progress.set(keyOf(copy), 'evaluated');
  nextTick(() => {
    if (progress.get(keyOf(copy)) === 'reached') return;
    progress.set(keyOf(copy), 'missed');
    const why = 'None of the files that futurelock patches in it was loaded.';
    const remedy = 'Try another version, or give its instances to track().';
    noteUncoveredUnlessTracked({ library, version, why: `${why} ${remedy}` });
  });
}

/** Returns what replaces the exports, if anything. */
export function applyPatch(target: Target, exports: Exports, isLate = false): unknown {
  const { library, version, adapter, file } = target;
  if (progress.get(keyOf(target)) === 'missed') forgetUncovered(target);
  progress.set(keyOf(target), 'reached');
  let problem = 'Its code is not what its version suggests.';
  try {
    if (!adapter.isOftenIncidental) expectPromises();
    const lacked: PropertyKey[] = adapter.lacks?.(version) ?? [];
    let replacement: unknown;
    const missing = patchedWhole(
      () => (replacement = file.patch(exports, isLate)),
      (key) => lacked.includes(key),
    );
    if (missing === undefined) return replacement;
    problem = `It has no method ${String(missing)}, which futurelock wraps.`;
  } catch {
    // It is reported below.
  }
  noteUncovered({ library, version, why: `${problem} Install it again unmodified, or try another version.` });
}

/** For a file that was patched only after the program had had its exports. */
export function noteLate({ library, version, adapter: { missedIfLate } }: Target, remedy: string): void {
  if (missedIfLate === undefined) return;
  const why = `It was loaded before watching began, so ${missedIfLate}. ${remedy}`;
  noteUncoveredUnlessTracked({ library, version, why });
}

function keyOf({ library, version }: Copy): string {
  return `${library}@${version}`;
}
