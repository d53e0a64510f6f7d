/** `askDatabase`: asks a server who blocks its stalled queries, on a connection of our own. */
import { now } from '../../core/clock.js';
import type { LockWait, ServerAnswer } from '../../core/lock-waits.js';
import { TokenBucket } from '../../core/site-budget.js';
import { clearTimeout, elapsed, setTimeout } from '../../core/timers.js';
import { asLibrary } from '../calls.js';
import type { Claim } from '../records.js';
import type { TrackedClaim } from '../tracked.js';
import { DIALECTS, TIME_LIMIT_MS } from './dialects.js';
import { openSessions, type ServerAccess, type Session } from './sessions.js';

type OwnConnection = NonNullable<ReturnType<ServerAccess['connect']>>;

const BURST = 3;
const INTERVAL_MS = 10_000;
/** A query that was only slow may have met a lock since, and a lock may have passed to another session. */
const ASK_AGAIN_MS = 30_000;
const MAX_IDS = 100;
/** PostgreSQL's code, then those of MariaDB and MySQL. */
const NOT_PERMITTED = ['42501', 'ER_SPECIFIC_ACCESS_DENIED_ERROR', 'ER_TABLEACCESS_DENIED_ERROR'];

const state = {
  answers: new WeakMap<TrackedClaim, { answer: ServerAnswer; staleAt: number }>(),
  /** By address. Pools of different users or databases share a server, and its limit. */
  servers: new Map<string | undefined, { budget: TokenBucket; isAsking: boolean }>(),
};

export function answerFor(query: TrackedClaim): ServerAnswer | undefined {
  return state.answers.get(query)?.answer;
}

/** One question to each server serves all of `stalled`. Those that the rate limit holds back are asked about later. */
export function askAbout(stalled: Session[]): void {
  const unasked = stalled.filter(
    ({ running, server }) => server && (state.answers.get(running!)?.staleAt ?? 0) <= elapsed(),
  );
  for (const address of new Set(unasked.map((session) => session.address))) {
    let server = state.servers.get(address);
    if (!server)
      state.servers.set(address, (server = { budget: new TokenBucket(BURST, 1 / INTERVAL_MS), isAsking: false }));
    if (server.isAsking || !server.budget.take(elapsed())) continue;
    // A session sees little of another user's, so they are asked about apart.
    const { user } = unasked.find((session) => session.address === address)!.server!;
    const sessions = unasked.filter((one) => one.address === address && one.server!.user === user).slice(0, MAX_IDS);
    const settle = (answer: ServerAnswer): void => {
      server.isAsking = answer.state === 'asking';
      for (const { running } of sessions) {
        // Until there is a better answer, an earlier one stands.
        const earlier = answer.state === 'answered' ? undefined : answerFor(running!);
        const kept = earlier && earlier.state !== 'asking' ? earlier : answer;
        state.answers.set(running!, { answer: kept, staleAt: elapsed() + ASK_AGAIN_MS });
      }
    };
    settle({ state: 'asking' });
    // Our connection and our timer are not the user's work.
    asLibrary(() => void ask(sessions).then(settle, (error) => settle(failed(reasonOf(error)))));
  }
}

async function ask(sessions: Session[]): Promise<ServerAnswer> {
  const { connect } = sessions[0]!.server!;
  let connection: OwnConnection | undefined;
  let timer: NodeJS.Timeout | undefined;
  const timeUp = new Promise<ServerAnswer>((resolve) => {
    timer = setTimeout(resolve, TIME_LIMIT_MS, failed(`it did not answer within ${TIME_LIMIT_MS / 1000} s`)).unref();
  });
  try {
    connection = connect();
    if (!connection) return failed('the settings of its connection cannot be copied');
    return await Promise.race([question(connection, sessions), timeUp]);
  } catch (error) {
    return failed(reasonOf(error));
  } finally {
    clearTimeout(timer);
    connection?.close();
  }
}

async function question(own: OwnConnection, sessions: Session[]): Promise<ServerAnswer> {
  const { identity, statements } = DIALECTS[sessions[0]!.server!.dialect];
  const ids = sessions.map(({ id }) => Math.trunc(Number(id)));
  const [self = {}] = await own.query(identity);
  if (Number(self.id) !== own.id()) return failed('a proxy in front of it gives connections ids of its own');
  const at = now();
  const borrowedAt = borrowingsAt(sessions[0]!.address);
  let rows: Record<string, unknown>[] = [];
  for (const statement of statements(ids.join(), self)) rows = await own.query(statement);
  // The rows that name a blocker come first, for a reader that takes one.
  const waits = rows.map(waitOf).sort((a, b) => Number(a.blocker === undefined) - Number(b.blocker === undefined));
  // A borrower that came after the queries which it blocks cannot have taken the lock ahead of them.
  const returned = [...borrowedAt].flatMap(([id, since]) => {
    const blocked = sessions.filter((session) =>
      waits.some(({ waiter, blocker, isAdvisory }) => isAdvisory && blocker === id && waiter === session.id),
    );
    return blocked.length > 0 && blocked.every(({ running }) => sinceOf(running) < since) ? id : [];
  });
  return { state: 'answered', at, waits, returned };
}

/** By id, since when each pooled session has been in use. Infinity if it is idle. */
function borrowingsAt(server: string | undefined): Map<number, number> {
  const borrowedAt = new Map<number, number>();
  for (const { address, id, isPooled, running, loan, transaction } of openSessions()) {
    if (address !== server || id === undefined || !isPooled) continue;
    const since = Math.min(sinceOf(running), sinceOf(loan), transaction?.since ?? Infinity);
    borrowedAt.set(id, Math.min(since, borrowedAt.get(id) ?? Infinity));
  }
  return borrowedAt;
}

function sinceOf(claim: TrackedClaim | undefined): number {
  return (claim as Claim | undefined)?.since ?? Infinity;
}

function waitOf({ waiter, locked, advisory, blocker, age }: Record<string, unknown>): LockWait {
  return {
    waiter: Number(waiter),
    isLocked: Number(locked) === 1,
    ...(Number(advisory) === 1 && { isAdvisory: true }),
    ...(blocker !== null && { blocker: Number(blocker) }),
    ...(age !== null && { blockerAgeMs: Number(age) }),
  };
}

/** An error's message may name the user or quote a statement, so only its code is told. */
function reasonOf(error: unknown): string {
  const code = String((error as { code?: unknown } | undefined)?.code ?? '');
  if (NOT_PERMITTED.includes(code)) return `this user lacks the privilege to see its locks (${code})`;
  return `the question failed${/^\w{1,64}$/.test(code) ? ` (${code})` : ''}`;
}

function failed(reason: string): ServerAnswer {
  return { state: 'failed', why: `The server could not say who blocks the query: ${reason}.` };
}
