/** What is waiting, at which line and for what: as a list for a report, or for one party of a finding. */
import { isLibraryFile } from '../core/stack.js';
import type { Stack } from '../core/call-site.js';
import { numeral, total } from '../core/quantities.js';
import type { GraphNode } from '../snapshot/graph.js';
import type { Awaited, Facts, JobFact, QueryFact, RequestFact, WaitFact } from '../snapshot/facts.js';
import { indexBy } from './groups.js';
import { folded, hasUserFrame, isSameLine, libraryOf, lineKey, linesKey } from './lines.js';
import { countAndAge, type Draft, finish, keyOf, mergeAndRank, type Pending, RANK } from './pending-entry.js';
import { describeAwaited, poolDraft } from './wording/awaited.js';
import { causesOf } from './wording/causes.js';
import { handleDraft, handleKey, handleLabel } from './wording/handles.js';
import { closeDraft, jobDraft, requestDraft } from './wording/requests.js';

export type { Pending } from './pending-entry.js';

/** The rest are counted, so that a report stays small whatever the program does. */
const MAX_ENTRIES = 200;

/** What is waiting, at which line and for what. Equal entries are merged, and the most telling come first. */
export function pendingOf(facts: Facts): Pending[] {
  const entries = mergeAndRank(draftsOf(facts)).map(finish);
  for (const [type, rest] of indexBy(entries.splice(MAX_ENTRIES), ({ type }) => type))
    entries.push({ type, label: 'others, not listed', count: total(rest), stack: [], idle: true });
  return entries;
}

function* draftsOf(facts: Facts): Generator<Draft> {
  const { takenAt, handles = [], requests = [], closes = [], queries = [] } = facts;
  const handlers = new Set(
    requests.flatMap(({ id, state, stack: [line] }) =>
      state === 'unanswered' ? [line ? lineKey(line) : [], id ?? []].flat() : [],
    ),
  );
  const waitingAt = new Map<string | undefined, Stack>();
  const awaitedHandles = new Set<string>();
  const closeDrafts = closes.map((close) => closeDraft(close, takenAt));
  let isAlone = handlers.size === 0;

  for (const { wait, own } of waitsOf(facts)) {
    // The `close()` that it waits for says more, and takes over its await stack.
    const close = closeDrafts.find(({ stack }) => isSameLine(stack[0], folded(wait.on?.stack ?? wait.stack)[0]));
    if (close) {
      const stack = folded([close.stack[0]!, ...wait.stack]);
      if (stack.length > close.stack.length) close.stack = stack;
      continue;
    }
    const owners = [...(wait.functions?.map(lineKey) ?? []), ...((hasUserFrame(wait.stack) && wait.ties) || [])];
    const served = owners.filter((owner) => handlers.has(owner));
    for (const line of served) if (!waitingAt.has(line)) waitingAt.set(line, wait.stack);
    const draft = waitDraft(wait, served.length > 0, facts);
    // A library's socket says more than the library's await of it, and its sleep says no more.
    const spoken = wait.on?.handles?.filter(({ kind }) => draft.rank < RANK.idle || kind === 'timer');
    // A crowd has only the handles of its first, and a peer that was found by its line may be another call's.
    const isExact = wait === own && wait.promises !== undefined && wait.count === 1;
    for (const handle of spoken ?? []) awaitedHandles.add(handleKey(handle, isExact));
    isAlone &&= draft.rank >= RANK.idle;
    yield draft;
  }
  yield* closeDrafts;

  const ofClosing = new Set(closes.flatMap(({ connections }) => connections.map(({ request }) => request?.route)));
  for (const request of requests) {
    if (request.state === 'streaming' && ofClosing.has(request.route)) continue;
    yield requestDraft(
      request,
      waitingAt.get(request.id) ?? waitingAt.get(request.stack[0] && lineKey(request.stack[0])),
      takenAt,
    );
  }
  for (const job of facts.jobs ?? []) yield jobDraft(job, mostTelling(waitsFor(job, facts), facts)?.stack, takenAt);
  for (const pool of facts.pools ?? []) yield poolDraft(pool);
  for (const query of queries) yield queryDraft(query, takenAt);
  for (const handle of handles) {
    const isAwaited = [true, false].some((byUid) => awaitedHandles.has(handleKey(handle, byUid)));
    if (!isAwaited) yield handleDraft(handle, isAlone, takenAt);
  }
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

/** Each wait with its peer, and as its `own` fact has it. */
function waitsOf({ waits = [], handles = [] }: Facts): { wait: WaitFact; own: WaitFact }[] {
  const opened = indexBy(
    handles.filter(({ kind, stack }) => ['socket', 'child', 'pipe'].includes(kind) && stack.length > 0),
    ({ stack }) => lineKey(folded(stack)[0]!),
  );
  // `fetch` and `exec` open it outside their promise, and only the calling line ties the two.
  const withPeer = (wait: WaitFact): WaitFact => {
    const on: Awaited = wait.on ?? { kind: 'promise', stack: [] };
    const peers = on.handles?.filter(({ kind }) => kind === 'socket' || kind === 'child') ?? [];
    if (on.kind !== 'promise' || peers.some(({ stack }) => stack.length > 0)) return wait;
    const [line] = folded(hasUserFrame(on.stack) ? on.stack : wait.stack);
    const peer = line && opened.get(lineKey(line))?.[0];
    const isIts = peer && (on.api !== undefined || peer.socket?.exchange !== undefined);
    if (!isIts || peers.some((each) => handleLabel(each) !== handleLabel(peer))) return wait;
    // One that was found on the heap is the same peer, without its line and its age.
    const others = on.handles?.filter((each) => !peers.includes(each)) ?? [];
    return { ...wait, on: { ...on, handles: [peer, ...others] } };
  };
  return waits.filter(({ stack }) => stack.length > 0).map((own) => ({ wait: withPeer(own), own }));
}

/** `isBlocking` if a request waits behind it. */
function waitDraft(wait: WaitFact, isBlocking: boolean, { takenAt, mishaps = [] }: Facts): Draft {
  const { repeats = 0, owner } = wait;
  const awaited = describeAwaited(wait.on, repeats > 1, takenAt);
  const stack = folded(wait.stack);
  const isUsers = hasUserFrame(wait.stack);
  const library = wait.on ? undefined : libraryOf(wait.stack);
  const seen = [stack[0]];
  // A wait for a peer, a pool or a stream that is seen to be at fault needs no other explanation.
  const isExplained = wait.on?.pool ?? wait.on?.imports ?? wait.on?.handles?.some(({ socket }) => socket?.exchange);
  const causes = isUsers && !isExplained && awaited.rank < RANK.idle ? causesOf(wait, mishaps) : [];
  const inside = [wait.stack[0], wait.on?.stack[0]].find((frame) => frame && isLibraryFile(frame.file));
  return {
    ...awaited,
    type: 'await',
    label: library ? `a promise inside ${library}` : awaited.label,
    ...countAndAge(wait, takenAt),
    stack,
    notes: [
      repeats > 1 && `this line has polled ${numeral(repeats)} times`,
      ...causes.map(({ note }) => note),
      ...(awaited.notes ?? []),
      wait.name && `in task "${wait.name}"`,
      owner && `started by "${owner}"`,
    ],
    hint: causes.length > 0 ? causes[0]!.hint : awaited.hint,
    related: [
      ...(awaited.related ?? []).filter(({ stack: lines }) => {
        const isNew = (!isUsers || hasUserFrame(lines)) && !seen.some((line) => isSameLine(line, lines[0]));
        seen.push(lines[0]);
        return isNew;
      }),
      ...causes.flatMap(({ related }) => related ?? []),
      ...(isUsers && inside ? [{ caption: 'inside', stack: [inside] }] : []),
    ],
    rank: !isUsers ? RANK.library : isBlocking ? Math.min(awaited.rank, RANK.blocking) : awaited.rank,
  };
}

export interface WaitText {
  /** What it waits for in the end, and what is known of it: `an event, "ready"`. */
  phrase: string;
  /** The whole await stack. */
  stack: Stack;
  /** The line at which the function of the first frame begins, if that is known. */
  startLine: number | undefined;
  hint: string | undefined;
  /** It is for a pool, a socket, a child or a worker, which is worth saying even of a library's await. */
  isOutside: boolean;
  hasMoved: boolean;
}

/** What the holder of `claimId` waits for. `parked` is its function, or the nearest below that with a line. */
export function waitOfHolder(
  claimId: string | undefined,
  parked: Pick<GraphNode, 'id' | 'stack'> | undefined,
  facts: Facts | undefined,
): WaitText | undefined {
  if (!facts?.waits) return undefined;
  const { waits } = facts;
  const areAlike = (some: WaitFact[]): boolean =>
    new Set(entriesOf(some, facts).map((entry) => keyOf({ ...finish(entry), stack: entry.stack.slice(0, 1) }))).size ===
    1;
  // One that stands for a crowd describes only its first, so it is believed only if the others with its stack agree.
  const isBelieved = ({ count = 1, stack }: WaitFact): boolean =>
    count === 1 || areAlike(waits.filter((other) => other.promises && linesKey(other.stack) === linesKey(stack)));
  const recorded = waits.filter((wait) => wait.promises?.includes(parked?.id ?? '') && isBelieved(wait));
  const tied = recorded.length > 0 ? recorded : waits.filter(({ ties }) => ties?.includes(claimId!));
  if (tied.length > 0) return mostTelling(tied, facts);
  // Memory shows no tie for a guard that nothing refers to. Its line will do if every wait through it is the same.
  const through = waits.filter(
    ({ promises, stack }) => !promises && stack.some((frame) => isSameLine(frame, parked?.stack?.[0])),
  );
  return areAlike(through) ? mostTelling(through, facts) : undefined;
}

/** The waits of a request or a job: those that a read has tied to it, or else those inside its handler. */
export function waitsFor({ id, stack: [start] }: RequestFact | JobFact, { waits = [] }: Facts): WaitFact[] {
  const inside = waits.filter(({ functions = [] }) => functions.some((frame) => isSameLine(frame, start)));
  const tied = waits.filter(({ ties }) => ties?.includes(id!));
  if (tied.length === 0) return recordedFirst(inside.filter(({ ties }) => !ties?.length));
  // One handler may serve many routes.
  return recordedFirst([
    ...inside
      .filter(({ stack }) => tied.some((wait) => isSameLine(folded(wait.stack)[0], folded(stack)[0])))
      .filter(({ promises }) => promises),
    ...tied,
  ]);
}

export function mostTelling(waits: WaitFact[], facts: Facts): WaitText | undefined {
  const still = waits.filter(({ hasMoved, stack }) => !hasMoved && hasUserFrame(stack));
  const [draft] = entriesOf(still.length > 0 ? still : waits, facts);
  if (!draft) return undefined;
  const first = finish(draft);
  const { on, functions = [], hasMoved = false } = draft.own;
  const phrase = first.label + (first.notes ? ` (${first.notes.join('; ')})` : '');
  const isOutside = Boolean(on?.pool ?? on?.handles?.some(({ kind }) => kind !== 'timer'));
  const start = functions.find(({ file, line }) => file === first.stack[0]!.file && line <= first.stack[0]!.line);
  return {
    phrase,
    stack: first.stack,
    startLine: start?.line,
    hint: first.hint,
    isOutside,
    hasMoved: hasMoved && still.length === 0,
  };
}

/** A record has the line that made the promise, which memory does not. */
function recordedFirst(waits: WaitFact[]): WaitFact[] {
  const recorded = waits.filter(({ promises }) => promises);
  return recorded.length > 0 ? recorded : waits;
}

function entriesOf(waits: WaitFact[], facts: Facts): (Draft & { own: WaitFact })[] {
  return mergeAndRank(waitsOf({ ...facts, waits }).map(({ wait, own }) => ({ ...waitDraft(wait, false, facts), own })));
}
