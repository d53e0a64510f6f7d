/** Says, for a finding, where one of its parties is waiting and for what. */
import type { Stack, StackFrame } from '../../core/call-site.js';
import type { Facts, WaitFact } from '../../snapshot/pending/facts.js';
import { keyOf, mergeAndRank } from './draft.js';
import { isSameLine } from './frames.js';
import { waitDraft, waitsOf } from './waits.js';

export interface Bottom {
  /** What is at the bottom, and what is known of it: `an event, "ready"`. */
  phrase: string;
  /** The whole await stack. */
  stack: Stack;
}

/** For a holder that is parked at `line`. Nothing if different waits pass through it, since any could be the holder's. */
export function bottomBelow(line: StackFrame | undefined, facts: Facts | undefined): Bottom | undefined {
  return bottomOf(facts, ({ stack }) => stack.some((frame) => isSameLine(frame, line)), true);
}

/** The most telling of the waits inside the function that begins at `start`. */
export function bottomInside(start: StackFrame | undefined, facts: Facts | undefined): Bottom | undefined {
  return bottomOf(facts, ({ functions = [] }) => functions.some((frame) => isSameLine(frame, start)), false);
}

function bottomOf(
  facts: Facts | undefined,
  matches: (wait: WaitFact) => boolean,
  mustBeAlone: boolean,
): Bottom | undefined {
  if (!facts?.waits) return undefined;
  const waits = waitsOf({ ...facts, waits: facts.waits.filter(matches) });
  const entries = mergeAndRank(waits.map((wait) => waitDraft(wait, false, facts.takenAt)));
  const [first] = entries;
  if (
    !first ||
    (mustBeAlone && new Set(entries.map((entry) => keyOf({ ...entry, stack: entry.stack.slice(0, 1) }))).size > 1)
  )
    return undefined;
  return { phrase: first.label + (first.notes ? ` (${first.notes.join('; ')})` : ''), stack: first.stack };
}
