/** What is waiting, at which line and for what: as a list for a report, or for one party of a finding. */
import type { Stack, StackFrame } from '../core/call-site.js';
import { numeral } from '../core/numeral.js';
import type { Awaited, Facts, HandleFact, QueryFact, WaitFact } from '../snapshot/pending/facts.js';
import { folded, hasUserFrame, isSameLine, libraryOf, lineKey } from './lines.js';
import { countAndAge, type Draft, keyOf, mergeAndRank, type Pending, RANK } from './pending-entry.js';
import { describeAwaited, poolDraft } from './wording/awaited.js';
import { handleDraft, handleKey, handleLabel } from './wording/handles.js';
import { closeDraft, requestDraft } from './wording/requests.js';

export type { Pending } from './pending-entry.js';

/** The rest are counted, so that a report stays small whatever the program does. */
const MAX_ENTRIES = 200;

/** What is waiting, at which line and for what. Equal entries are merged, and the most telling come first. */
export function pendingOf(facts: Facts): Pending[] {
  const entries = mergeAndRank(draftsOf(facts));
  const rest = new Map<Pending['type'], number>();
  for (const { type, count } of entries.splice(MAX_ENTRIES)) rest.set(type, (rest.get(type) ?? 0) + count);
  for (const [type, count] of rest) entries.push({ type, label: 'others, not listed', count, stack: [], idle: true });
  return entries;
}

function* draftsOf(facts: Facts): Generator<Draft> {
  const { takenAt, handles = [], requests = [], closes = [], queries = [] } = facts;
  const waits = waitsOf(facts);
  const handlers = new Set(
    requests.flatMap(({ state, stack: [line] }) => (line && state === 'unanswered' ? lineKey(line) : [])),
  );
  const waitingAt = new Map<string, Stack>();
  const awaitedHandles = new Set<string>();
  const closeDrafts = closes.map((close) => closeDraft(close, takenAt));
  let isAlone = handlers.size === 0;

  for (const wait of waits) {
    // The `close()` that it waits for says more, and takes over its await stack.
    const close = closeDrafts.find(({ stack }) => isSameLine(stack[0], folded(wait.on?.stack ?? wait.stack)[0]));
    if (close) {
      const stack = folded([close.stack[0]!, ...wait.stack]);
      if (stack.length > close.stack.length) close.stack = stack;
      continue;
    }
    const served = wait.functions?.map(lineKey).filter((line) => handlers.has(line)) ?? [];
    for (const line of served) if (!waitingAt.has(line)) waitingAt.set(line, wait.stack);
    const draft = waitDraft(wait, served.length > 0, takenAt);
    // A library's socket says more than the library's await of it, and its sleep says no more.
    const spoken = wait.on?.handles?.filter(({ kind }) => draft.rank < RANK.idle || kind === 'timer');
    for (const handle of spoken ?? []) awaitedHandles.add(handleKey(handle));
    isAlone &&= draft.rank >= RANK.idle;
    yield draft;
  }
  yield* closeDrafts;

  const ofClosing = new Set(closes.flatMap(({ connections }) => connections.map(({ request }) => request?.route)));
  for (const request of requests) {
    if (request.state === 'streaming' && ofClosing.has(request.route)) continue;
    yield requestDraft(request, request.stack[0] && waitingAt.get(lineKey(request.stack[0])), takenAt);
  }
  for (const pool of facts.pools ?? []) yield poolDraft(pool);
  for (const query of queries) yield queryDraft(query, takenAt);
  for (const handle of handles) if (!awaitedHandles.has(handleKey(handle))) yield handleDraft(handle, isAlone, takenAt);
}

function queryDraft(query: QueryFact, takenAt: number): Draft {
  const { library, noun = 'query', address, notes, isIdle } = query;
  return {
    type: 'query',
    label: `a ${noun} through ${library}${address ? ` to ${address}` : ''}`,
    ...countAndAge(query, takenAt),
    stack: folded(query.stack),
    caption: 'sent at',
    notes,
    // One that a library sent for itself, such as a handshake, says less than any line of the user's.
    rank: isIdle ? RANK.idle : query.stack.length > 0 && !hasUserFrame(query.stack) ? RANK.handle : RANK.wait,
  };
}

/** The waits, each with its peer. `fetch` and `exec` open it outside their promise, and only the calling line ties the two. */
function waitsOf({ waits: all = [], handles = [] }: Facts): WaitFact[] {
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
function waitDraft(wait: WaitFact, isBlocking: boolean, takenAt: number): Draft {
  const { repeats = 0, owner } = wait;
  const awaited = describeAwaited(wait.on, repeats > 1, takenAt);
  const stack = folded(wait.stack);
  const isUsers = hasUserFrame(wait.stack);
  const library = wait.on ? undefined : libraryOf(wait.stack);
  const seen = [stack[0]];
  return {
    ...awaited,
    type: 'await',
    label: library ? `a promise inside ${library}` : awaited.label,
    ...countAndAge(wait, takenAt),
    stack,
    notes: [
      repeats > 1 && `this line has polled ${numeral(repeats)} times`,
      ...(awaited.notes ?? []),
      wait.name && `in task "${wait.name}"`,
      owner && `started by "${owner}"`,
    ],
    related: awaited.related?.filter(({ stack: lines }) => {
      const isNew = (!isUsers || hasUserFrame(lines)) && !seen.some((line) => isSameLine(line, lines[0]));
      seen.push(lines[0]);
      return isNew;
    }),
    rank: !isUsers ? RANK.library : isBlocking ? Math.min(awaited.rank, RANK.blocking) : awaited.rank,
  };
}

export interface WaitText {
  /** What it waits for in the end, and what is known of it: `an event, "ready"`. */
  phrase: string;
  /** The whole await stack. */
  stack: Stack;
}

/** For a holder that is parked at `line`. Nothing if different waits pass through it, since any could be the holder's. */
export function waitThrough(line: StackFrame | undefined, facts: Facts | undefined): WaitText | undefined {
  return waitText(facts, ({ stack }) => stack.some((frame) => isSameLine(frame, line)), true);
}

/** The most telling of the waits inside the function that begins at `start`. */
export function waitInside(start: StackFrame | undefined, facts: Facts | undefined): WaitText | undefined {
  return waitText(facts, ({ functions = [] }) => functions.some((frame) => isSameLine(frame, start)), false);
}

function waitText(
  facts: Facts | undefined,
  matches: (wait: WaitFact) => boolean,
  mustBeAlone: boolean,
): WaitText | undefined {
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
