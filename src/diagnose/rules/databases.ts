/** Hangs of which a part is in a database server. None can be proved from here, so each is a suspicion. */
import { reach } from '../../core/graph.js';
import type { LockWait } from '../../core/lock-waits.js';
import { total } from '../../core/quantities.js';
import type { SessionFact, StalledQuery } from '../../snapshot/databases/facts.js';
import type { HoldNode, NodeId } from '../../snapshot/graph.js';
import { PATIENCE } from '../ages.js';
import type { Diagnosed } from '../describe.js';
import type { Examination } from '../examination.js';
import { fingerprintOf, type Party } from '../finding.js';
import { groupBy, indexBy, uniqueBy } from '../groups.js';
import { linesKey } from '../lines.js';
import { guiltyStacks, step } from '../parties.js';
import { type Reason, WORDING } from '../wording/databases.js';

const MAX_FINDINGS = 20;
const MAX_PARTIES = 20;

interface Suspicion {
  reason: Reason;
  /** The one whose query waits. */
  session: SessionFact;
  holders: Suspect[];
  waiters: Suspect[];
  unknown: string[];
}

/** A party, before equal ones are merged. Only a session of another process has no node. */
interface Suspect extends Partial<Pick<Party, 'name' | 'count' | 'durationMs' | 'state'>> {
  node?: NodeId;
}

/** One finding for each reason, server and line of the first holder. */
export function findDatabaseHangs(exam: Examination): Diagnosed[] {
  const { sessions = [] } = exam.snapshot;
  const suspicions = sessions
    .filter(({ query }) => query && exam.isOverdue(query.node))
    .flatMap((session) => (session.state ? suspectQueue(exam, session) : suspectLock(exam, sessions, session)) ?? []);
  const keyOf = ({ reason, session, holders }: Suspicion): string =>
    `${reason} ${session.address} ${lineOf(exam, holders[0])}`;
  return [...indexBy(suspicions, keyOf)].slice(0, MAX_FINDINGS).map(([key, group]) => describe(exam, key, group));
}

/** Commands wait behind one that blocks by design, or for a connection that is down. */
function suspectQueue(exam: Examination, session: SessionFact): Suspicion | undefined {
  const { state, query, queued = [] } = session;
  const first = { node: query!.node };
  if (state === 'down') {
    return { reason: 'down', session, holders: [], waiters: [first, ...queued], unknown: ['It may yet reconnect.'] };
  }
  const patience = exam.options.threshold * (state === 'polling' ? PATIENCE : 1);
  if (state === 'unread' || !queued.some(({ node }) => exam.ageOf(exam.graph.node(node)) >= patience)) return undefined;
  const holders = [{ ...first, state: 'blocks the connection until there is data' }];
  return {
    reason: 'blocking',
    session,
    holders,
    waiters: queued,
    unknown: ['Another client may yet supply the data.'],
  };
}

type Holder = SessionFact & { hold: NodeId };

const NOT_ASKED = 'The query may only be slow. With the setting askDatabase, the server is asked who blocks it.';
const NOT_LISTED = 'The server that was asked does not know this session: the address may stand for several servers.';
const NOT_NAMED = 'The server says that the query waits for a lock, but not whose.';
const POOL_MAY_CLOSE = 'The pool may yet close that connection, which would release the lock.';
const SERVER_TIMEOUT = 'A lock or statement time-out on the server may end the wait, with an error.';

function suspectLock(exam: Examination, sessions: SessionFact[], session: SessionFact): Suspicion | undefined {
  const { query, id, address } = session;
  if (!query || id === undefined || query.answer?.state === 'asking') return undefined;
  const peers = sessions.filter((other) => other !== session && other.address === address);
  const others = peers.filter((other): other is Holder => other.hold !== undefined);
  const { answer } = query;
  if (answer?.state !== 'answered') return guess(exam, session, others, answer?.why ?? NOT_ASKED);

  const own = answer.waits.filter(({ waiter }) => waiter === id);
  if (own.length === 0) return guess(exam, session, others, NOT_LISTED);
  if (!own.some(({ isLocked }) => isLocked)) return undefined;
  const blockers = blockersOf(session, others);
  const deadlocked = blockers.filter((holder) => cannotGoOn(exam, holder, query, peers));
  const waiters = [{ node: query.node }];
  if (deadlocked.length > 0) {
    const holders = deadlocked.map((holder) => suspectOf(exam, holder, 'has the lock, and awaits the query'));
    return { reason: 'own-lock', session, holders, waiters, unknown: [SERVER_TIMEOUT] };
  }
  const roots = rootsOf(answer.waits, id);
  const returned = roots.find(
    ({ waiter, blocker, isAdvisory }) => waiter === id && isAdvisory && answer.returned?.includes(blocker!),
  );
  if (returned) {
    const holders = [{ name: `session ${returned.blocker}`, state: 'went back to the pool with the lock' }];
    return { reason: 'returned-lock', session, holders, waiters, unknown: [POOL_MAY_CLOSE] };
  }
  const holders = roots.map(({ blocker, blockerAgeMs }): Suspect => {
    const ours = blockers.find((holder) => holder.id === blocker);
    const name = blocker === 0 ? 'a prepared transaction' : `session ${blocker}`;
    if (ours) return { ...suspectOf(exam, ours, 'has the lock'), name };
    const state = 'has the lock, and is not held by any code that is watched here';
    if (blockerAgeMs === undefined) return { name, state: `${state}; the server does not say since when` };
    return { name, state, durationMs: blockerAgeMs + exam.snapshot.takenAt - answer.at };
  });
  const named: Suspicion = {
    reason: 'other-session',
    session,
    holders,
    waiters,
    unknown: ['That session may yet let go.'],
  };
  return holders.length > 0 ? named : (guess(exam, session, others, NOT_NAMED) ?? named);
}

/** Without the server's word: an idle transaction whose holder awaits the query, or else one with no holder in sight. */
function guess(exam: Examination, session: SessionFact, others: Holder[], why: string): Suspicion | undefined {
  const query = session.query!;
  const idle = others.filter(
    ({ transactionSince, isBusy, state }) => transactionSince !== undefined && (!isBusy || state),
  );
  const suspicion = { session, waiters: [{ node: query.node }], unknown: [why] };
  const below = (hold: NodeId): Set<NodeId> => reach([hold], (id) => needsOf(exam, id));
  const awaiting = idle.filter(({ hold }) => isAmong(query, below(hold)));
  if (awaiting.length > 0) {
    const holders = awaiting.map((holder) => suspectOf(exam, holder, 'has a transaction open, and awaits the query'));
    return { ...suspicion, reason: 'probably-own-lock', holders };
  }
  const sentAt = exam.graph.node(query.node).since!;
  const holders = idle
    .filter(({ hold, transactionSince }) => transactionSince! <= sentAt && exam.stuck.has(hold))
    .filter(({ hold }) => (exam.graph.node(hold) as HoldNode).by.length === 0)
    .map((holder) => suspectOf(exam, holder, 'has a transaction open'));
  return holders.length > 0 ? { ...suspicion, reason: 'idle-transaction', holders } : undefined;
}

/** Those of `others` that block the session's query, directly or by blocking what does. */
function blockersOf({ id, query }: SessionFact, others: SessionFact[]): Holder[] {
  if (query?.answer?.state !== 'answered') return [];
  const { waits, at, returned = [] } = query.answer;
  const ids = chainOf(waits, id!);
  for (const pooled of returned) ids.delete(pooled);
  // A transaction that began after the question is not the one that the answer is about.
  return others.filter(
    (other): other is Holder => other.hold !== undefined && ids.has(other.id!) && (other.transactionSince ?? at) <= at,
  );
}

function chainOf(waits: LockWait[], id: number): Set<number> {
  return reach([id], (from) => waits.flatMap(({ waiter, blocker }) => (waiter === from ? (blocker ?? []) : [])));
}

/** The blockers at the ends of the chain, which wait for nobody. */
function rootsOf(waits: LockWait[], id: number): LockWait[] {
  const chain = chainOf(waits, id);
  const named = waits.filter(({ waiter, blocker }) => blocker !== undefined && chain.has(waiter));
  return named.filter(({ blocker }) => !named.some(({ waiter }) => waiter === blocker));
}

/** Whether the holder waits for `query` with no other way on, perhaps through other locks of ours or of the server's. */
function cannotGoOn(exam: Examination, { hold }: Holder, query: StalledQuery, peers: SessionFact[]): boolean {
  const next = (id: NodeId): NodeId[] => {
    const blocked = peers.find((peer) => peer.query?.awaitedAs.includes(id));
    if (blocked) return blockersOf(blocked, peers).map((blocker) => blocker.hold);
    const node = exam.graph.node(id);
    const needs = needsOf(exam, id);
    const hasChoice =
      node.type === 'resource'
        ? needs.length > 1 || node.free > 0
        : node.type === 'actor' && node.needs === 'any' && needs.length > 1;
    return hasChoice || node.escapes?.some(({ certainty }) => certainty === 'sure') ? [] : needs;
  };
  return isAmong(query, reach([hold], next));
}

/** A transaction is often begun by a helper that returns nothing, and then whoever called that has it. */
function needsOf({ graph }: Examination, id: NodeId): NodeId[] {
  const node = graph.node(id);
  return node.type === 'hold' && node.by.length === 0
    ? (node.escapes ?? []).flatMap(({ via }) => via ?? [])
    : graph.needs[id]!;
}

function isAmong({ awaitedAs }: StalledQuery, nodes: Set<NodeId>): boolean {
  return awaitedAs.some((id) => nodes.has(id));
}

function suspectOf({ snapshot }: Examination, { hold, transactionSince }: Holder, state: string): Suspect {
  return { node: hold, state, durationMs: transactionSince && snapshot.takenAt - transactionSince };
}

function describe(exam: Examination, key: string, group: Suspicion[]): Diagnosed {
  const { reason, session } = group[0]!;
  const { kind, resource, summary, fix, cycle } = WORDING[reason];
  const holding = group.flatMap((suspicion) => suspicion.holders);
  const waiting = group.flatMap((suspicion) => suspicion.waiters);
  const [holders, waiters] = [partiesOf(exam, holding), partiesOf(exam, waiting)];
  // Commands pile up from every line while a connection is down.
  const guilty = reason === 'down' ? [] : guiltyStacks(holders, waiters);
  return {
    key,
    blamed: holding.flatMap(({ node }) => node ?? []),
    finding: {
      kind,
      confidence: 'suspected',
      fingerprint: fingerprintOf(kind, guilty, `${resource} ${session.library}`),
      summary: summary(session, holders[0]),
      resource: { kind: resource, library: session.library },
      holders,
      waiters,
      ...(cycle && { cycle: [step(cycle[0], holders[0]!.stack), step(cycle[1], waiters[0]!.stack)] }),
      unknown: [...new Set(group.flatMap(({ unknown }) => unknown))],
      fix,
    },
  };
}

function partiesOf(exam: Examination, suspects: Suspect[]): Party[] {
  const ageOf = ({ node, durationMs }: Suspect): number =>
    Math.round(durationMs ?? (node === undefined ? 0 : exam.ageOf(exam.graph.node(node))));
  const distinct = uniqueBy(suspects, ({ node, name }) => node ?? name);
  const groups = groupBy(distinct, (suspect) => `${lineOf(exam, suspect)} ${suspect.name} ${suspect.state}`);
  return groups.slice(0, MAX_PARTIES).map((equal) => ({
    ...(equal[0].name && { name: equal[0].name }),
    stack: stackOf(exam, equal[0]),
    count: total(equal),
    durationMs: equal.map(ageOf).reduce((a, b) => Math.max(a, b)),
    ...(equal[0].state && { state: equal[0].state }),
  }));
}

function stackOf({ graph }: Examination, { node }: Suspect = {}): Party['stack'] {
  return node === undefined ? [] : (graph.node(node).stack ?? []);
}

function lineOf(exam: Examination, suspect: Suspect | undefined): string {
  return linesKey(stackOf(exam, suspect).slice(0, 1));
}
