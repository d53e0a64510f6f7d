/** Copies the sessions that have a stalled query, and those that could be holding it up. */
import { take } from '../../core/list.js';
import type { ServerAnswer } from '../../core/lock-waits.js';
import { tracing } from '../../core/tracing.js';
import { answerFor, askAbout } from '../../record/databases/ask-server.js';
import { queuedByLine } from '../../record/databases/pending.js';
import { openSessions, type Session } from '../../record/databases/sessions.js';
import type { Claim } from '../../record/records.js';
import type { GraphBuilder } from '../builder.js';
import type { NodeId } from '../graph.js';
import { stackOf } from '../record/claims.js';
import { claimNode, holdNode } from '../record/nodes.js';
import type { SessionFact, StalledQuery } from './facts.js';

/** Of each sort, to keep the pause short. */
const MAX_SESSIONS = 200;

const RATE_LIMITED: ServerAnswer = {
  state: 'failed',
  why: 'The server has not been asked who blocks the query yet, since it was asked a moment ago.',
};

export function describeSessions(graph: GraphBuilder): SessionFact[] {
  if (graph.drained) return [];
  const sessions = [...openSessions()];
  const isOld = (claim: unknown): boolean => claim !== undefined && (claim as Claim).since <= graph.cutoff;
  const stalled = sessions.filter(({ running }) => isOld(running)).slice(0, MAX_SESSIONS);
  const mayBeLocked = stalled.filter(({ id, state }) => id !== undefined && state === undefined);
  // A dump looks at queries of any age, and must not use up their one question.
  if (tracing.askDatabase && graph.cutoff < graph.takenAt) askAbout(mayBeLocked);

  const addresses = new Set(mayBeLocked.map(({ address }) => address));
  const answers = new Set(mayBeLocked.map(({ running }) => answerFor(running!)));
  const blockers = new Set(
    [...answers].flatMap((one) => (one?.state === 'answered' ? one.waits : []).map((wait) => wait.blocker)),
  );
  const holders = sessions
    .filter(({ address, id, transaction }) => addresses.has(address) && (transaction || (id && blockers.has(id))))
    .slice(0, MAX_SESSIONS);
  // A slow query with nobody who could be blocking it, or an idle consumer, leaves the snapshot empty.
  const queries = new Set([
    ...(holders.length > 0 || tracing.askDatabase ? mayBeLocked : []),
    ...stalled.filter(
      ({ state, queued = [] }) => state === 'down' || (state && state !== 'unread' && isOld(take(queued, 1)[0])),
    ),
  ]);

  return [...new Set([...queries, ...holders])].map((session) => {
    const { library, address, id, state, running, transaction, loan } = session;
    const hold = holders.includes(session) ? ((transaction?.claim ?? loan) as Claim | undefined) : undefined;
    return {
      ...{ library, address, id, state, isBusy: running !== undefined, transactionSince: transaction?.since },
      hold: hold && holdNode(graph, hold),
      query: queries.has(session) ? describeQuery(graph, session) : undefined,
      queued:
        state &&
        queuedByLine(session).map(({ claim, count }) => ({
          node: queryNode(graph, claim),
          count,
          awaitedAs: [claimNode(graph, claim)],
        })),
    };
  });
}

function describeQuery(graph: GraphBuilder, { running, request, server }: Session): StalledQuery {
  const claims = [running, request].filter((claim) => claim !== undefined) as Claim[];
  return {
    node: queryNode(graph, claims[0]!, claims[1]),
    awaitedAs: claims.map((claim) => claimNode(graph, claim)),
    answer: tracing.askDatabase && server ? (answerFor(running!) ?? RATE_LIMITED) : undefined,
  };
}

/** It carries the query's line and age, and nothing waits on it. */
function queryNode(graph: GraphBuilder, query: Claim, request?: Claim): NodeId {
  const stack = stackOf(request ?? query);
  const waysOut = [{ way: 'adapter-says', why: 'The server may yet answer.' } as const];
  return graph.add({ type: 'actor', role: 'query', needs: 'any', on: [], waysOut, since: query.since, stack });
}
