import type { SessionFact, StalledQuery } from '../../snapshot/databases/facts.js';
import type { NodeId } from '../../snapshot/graph.js';

/** The sessions with a query that one of `nodes` awaits, and without their queries, those that could be blocking it. */
export function sessionsAround(sessions: SessionFact[], nodes: Set<NodeId>): SessionFact[] {
  const isAwaited = (session: SessionFact): boolean =>
    queriesOf(session).some(({ awaitedAs }) => awaitedAs.some((id) => nodes.has(id)));
  if (!sessions.some(isAwaited)) return [];
  return sessions.map((session) =>
    isAwaited(session) ? session : { ...session, query: undefined, queued: undefined },
  );
}

export function nodesOfSession(session: SessionFact): NodeId[] {
  return [session.hold ?? [], ...queriesOf(session).map(({ node, awaitedAs }) => [node, ...awaitedAs])].flat();
}

export function renumberedSession(session: SessionFact, move: (id: NodeId) => NodeId): SessionFact {
  const moved = (query: StalledQuery): StalledQuery => ({
    ...query,
    node: move(query.node),
    awaitedAs: query.awaitedAs.map(move),
  });
  const { hold, query, queued } = session;
  return {
    ...session,
    hold: hold === undefined ? hold : move(hold),
    query: query && moved(query),
    queued: queued?.map(moved),
  };
}

function queriesOf({ query, queued = [] }: SessionFact): StalledQuery[] {
  return query ? [query, ...queued] : queued;
}
