import { numeral } from '../../core/numeral.js';
import type { HandleFact, WaitFact } from '../../snapshot/pending/facts.js';
import { describeAwaited } from './awaited.js';
import { countAndAge, type Draft, RANK } from './draft.js';
import { folded, hasUserFrame, isSameLine, libraryOf, lineKey, linesKey } from './frames.js';

/** One stall shows as several stacks that are tails of each other. Only the longest says where it is. */
export function withoutTails(waits: readonly WaitFact[]): WaitFact[] {
  const tails = new Set<string>();
  for (const { stack } of waits) for (let from = 1; from < stack.length; from++) tails.add(linesKey(stack.slice(from)));
  return waits.filter(({ stack, on }) => stack.length > 0 && (on || !tails.has(linesKey(stack))));
}

/** A call such as `fetch` opens its socket later than it makes its promise. The line that called it ties the two. */
export function withPeers(waits: readonly WaitFact[], handles: readonly HandleFact[]): WaitFact[] {
  const peers = new Map<string, HandleFact>();
  for (const handle of handles) {
    const [line] = folded(handle.stack);
    if (line && handle.socket?.exchange && !peers.has(lineKey(line))) peers.set(lineKey(line), handle);
  }
  return waits.map((wait) => {
    const { on } = wait;
    if (on?.kind !== 'promise' || on.handles?.some(({ socket }) => socket)) return wait;
    const [line] = folded(hasUserFrame(on.stack) ? on.stack : wait.stack);
    const peer = line && peers.get(lineKey(line));
    return peer ? { ...wait, on: { ...on, handles: [peer, ...(on.handles ?? [])] } } : wait;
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
      repeats > 1 && `this loop has polled ${numeral(repeats)} times`,
      ...(bottom.notes ?? []),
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
