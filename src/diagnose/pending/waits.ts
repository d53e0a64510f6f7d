import { numeral } from '../../core/numeral.js';
import type { Awaited, Facts, HandleFact, WaitFact } from '../../snapshot/pending/facts.js';
import { describeAwaited } from './awaited.js';
import { countAndAge, type Draft, RANK } from './draft.js';
import { folded, hasUserFrame, isSameLine, libraryOf, lineKey } from './frames.js';
import { handleLabel } from './handles.js';

/** The waits, each with its peer. `fetch` and `exec` open it outside their promise, and only the calling line ties the two. */
export function waitsOf({ waits: all = [], handles = [] }: Facts): WaitFact[] {
  const waits = all.filter(({ stack }) => stack.length > 0);
  const opened = new Map<string, HandleFact>();
  for (const handle of handles) {
    const [line] = folded(handle.stack);
    const isPeer = ['socket', 'child', 'pipe'].includes(handle.kind);
    if (line && isPeer && !opened.has(lineKey(line))) opened.set(lineKey(line), handle);
  }
  return waits.map((wait) => {
    const on: Awaited = wait.on ?? { kind: 'promise', stack: [] };
    const peers = on.handles?.filter(({ kind }) => kind === 'socket' || kind === 'child') ?? [];
    if (on.kind !== 'promise' || peers.some(({ stack }) => stack.length > 0)) return wait;
    const [line] = folded(hasUserFrame(on.stack) ? on.stack : wait.stack);
    const peer = line && opened.get(lineKey(line));
    const isIts = peer && (on.api !== undefined || peer.socket?.exchange !== undefined);
    if (!isIts || peers.some((each) => handleLabel(each) !== handleLabel(peer))) return wait;
    // One that was found on the heap is the same peer, without its line and its age.
    const others = on.handles?.filter((each) => !peers.includes(each)) ?? [];
    return { ...wait, on: { ...on, handles: [peer, ...others] } };
  });
}

/** `isBlocking` if a request waits behind it. */
export function waitDraft(wait: WaitFact, isBlocking: boolean, takenAt: number): Draft {
  const { repeats = 0, owner } = wait;
  const bottom = describeAwaited(wait.on, repeats > 1, takenAt);
  const stack = folded(wait.stack);
  const isUsers = hasUserFrame(wait.stack);
  const library = wait.on ? undefined : libraryOf(wait.stack);
  const seen = [stack[0]];
  return {
    ...bottom,
    type: 'await',
    label: library ? `a promise inside ${library}` : bottom.label,
    ...countAndAge(wait, takenAt),
    stack,
    notes: [
      repeats > 1 && `this line has polled ${numeral(repeats)} times`,
      ...(bottom.notes ?? []),
      wait.name && `in task "${wait.name}"`,
      owner && `started by "${owner}"`,
    ],
    related: bottom.related?.filter(({ stack: lines }) => {
      const isNew = (!isUsers || hasUserFrame(lines)) && !seen.some((line) => isSameLine(line, lines[0]));
      seen.push(lines[0]);
      return isNew;
    }),
    rank: !isUsers ? RANK.library : isBlocking ? Math.min(bottom.rank, RANK.blocking) : bottom.rank,
  };
}
