/** Hangs of which a part is in a database server. None can be proved from here, so each is a suspicion. */
import type { SessionFact } from '../../snapshot/databases/facts.js';
import type { Diagnosed } from '../describe.js';
import { type Examination, PATIENCE } from '../examination.js';
import { suspectLock } from './server-locks.js';
import { findingsOf, type Suspicion } from './suspicion.js';

export function findDatabaseHangs(exam: Examination): Diagnosed[] {
  const { sessions = [] } = exam.snapshot;
  const suspicions = sessions
    .filter(({ query }) => query && exam.isOverdue(query.node))
    .flatMap((session) => (session.state ? suspectQueue(exam, session) : suspectLock(exam, sessions, session)) ?? []);
  return findingsOf(exam, suspicions);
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
