import type { Stack } from '../../core/call-site.js';
import type { Facts, QueryFact } from '../../snapshot/pending/facts.js';
import { countAndAge, type Draft, mergeAndRank, RANK } from './draft.js';
import type { Pending } from './entry.js';
import { folded, hasUserFrame, isSameLine, lineKey } from './frames.js';
import { handleDraft, handleKey } from './handles.js';
import { poolDraft } from './pools.js';
import { closeDraft, requestDraft } from './requests.js';
import { waitDraft, waitsOf } from './waits.js';

export type { Pending } from './entry.js';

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
    if (draft.rank < RANK.idle) for (const handle of wait.on?.handles ?? []) awaitedHandles.add(handleKey(handle));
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
