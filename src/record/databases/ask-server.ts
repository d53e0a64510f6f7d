/** `askDatabase`: asks a server who blocks its stalled queries, once for each query, on a connection of our own. */
import { now } from '../../core/clock.js';
import type { LockWait, ServerAnswer } from '../../core/lock-waits.js';
import { shared } from '../../core/shared.js';
import { TokenBucket } from '../../core/site-budget.js';
import { clearTimeout, elapsed, setTimeout } from '../../core/timers.js';
import { intercepted } from '../calls.js';
import type { TrackedClaim } from '../tracked.js';
import { DIALECTS, TIME_LIMIT_MS } from './dialects.js';
import type { ServerAccess, Session } from './sessions.js';

type OwnConnection = NonNullable<ReturnType<ServerAccess['connect']>>;

const BURST = 3;
const INTERVAL_MS = 10_000;
const MAX_IDS = 100;
/** PostgreSQL's code, then those of MariaDB and MySQL. */
const NOT_PERMITTED = ['42501', 'ER_SPECIFIC_ACCESS_DENIED_ERROR', 'ER_TABLEACCESS_DENIED_ERROR'];

const state = shared('server-answers', () => ({
  answers: new WeakMap<TrackedClaim, ServerAnswer>(),
  /** By address. Pools of different users or databases share a server, and its limit. */
  servers: new Map<string | undefined, { budget: TokenBucket; isAsking: boolean }>(),
}));

export function answerFor(query: TrackedClaim): ServerAnswer | undefined {
  return state.answers.get(query);
}

/** One question to each server serves all of `stalled`. Those that the rate limit holds back are asked about later. */
export function askAbout(stalled: Session[]): void {
  const unasked = stalled.filter(({ running, server }) => server && !state.answers.has(running!));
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
      for (const { running } of sessions) state.answers.set(running!, answer);
    };
    settle({ state: 'asking' });
    // Our connection and our timer are not the user's work.
    intercepted(
      () => void ask(sessions).then(settle, (error) => settle(failed(reasonOf(error)))),
      (call) => call.asLibrary(),
    )();
  }
}

async function ask(sessions: Session[]): Promise<ServerAnswer> {
  const { dialect, connect } = sessions[0]!.server!;
  let connection: OwnConnection | undefined;
  let timer: NodeJS.Timeout | undefined;
  const timeUp = new Promise<ServerAnswer>((resolve) => {
    timer = setTimeout(resolve, TIME_LIMIT_MS, failed(`it did not answer within ${TIME_LIMIT_MS / 1000} s`)).unref();
  });
  try {
    connection = connect();
    if (!connection) return failed('the settings of its connection cannot be copied');
    const ids = sessions.map(({ id }) => Math.trunc(Number(id)));
    return await Promise.race([question(connection, dialect, ids), timeUp]);
  } catch (error) {
    return failed(reasonOf(error));
  } finally {
    clearTimeout(timer);
    connection?.close();
  }
}

async function question(own: OwnConnection, dialect: ServerAccess['dialect'], ids: number[]): Promise<ServerAnswer> {
  const { identity, statements } = DIALECTS[dialect];
  const [self = {}] = await own.query(identity);
  if (Number(self.id) !== own.id()) return failed('a proxy in front of it gives connections ids of its own');
  const at = now();
  let rows: Record<string, unknown>[] = [];
  for (const statement of statements(ids.join(), self)) rows = await own.query(statement);
  // The rows that name a blocker come first, for a reader that takes one.
  const waits = rows.map(waitOf).sort((a, b) => Number(a.blocker === undefined) - Number(b.blocker === undefined));
  return { state: 'answered', at, waits };
}

function waitOf({ waiter, locked, blocker, age }: Record<string, unknown>): LockWait {
  return {
    waiter: Number(waiter),
    isLocked: Number(locked) === 1,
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
