import { framesOf, type Stack } from '../../core/call-site.js';
import type { Claim } from '../records.js';
import { answerFor } from './ask-server.js';
import { openSessions, type Session } from './sessions.js';

/** A query or a command that has been sent and not answered, at the line that sent it. */
interface QueryInFlight extends Pick<Session, 'library' | 'noun' | 'address'> {
  stack: Stack;
  since: number;
  count?: number;
  notes?: string[];
  isIdle?: boolean;
}

/** A longer queue is counted no further. */
const MAX_QUEUED = 10_000;

const NOTES: Record<NonNullable<Session['state']>, string> = {
  blocking: 'it blocks its connection until there is data',
  polling: 'it blocks its connection until there is data, or its time is up',
  down: 'its connection is down',
  unread: 'its rows are waiting to be read',
};

export function* queriesInFlight(): Iterable<QueryInFlight> {
  for (const session of openSessions()) {
    const { library, noun, address, running, state, transaction } = session;
    const queued = queuedByLine(session);
    if (running) {
      const isIdle = (state === 'blocking' || state === 'polling') && queued.length === 0;
      const { site, since } = running as Claim;
      yield { library, noun, address, stack: framesOf(site), since, notes: notesOf(session), isIdle };
    } else if (transaction) {
      const stack = framesOf(transaction.claim.site);
      yield { library, noun: 'transaction', address, stack, since: transaction.since, notes: ['it is open, and idle'] };
    }
    const notes = [state === 'down' ? NOTES.down : 'it waits for its turn on the connection'];
    for (const { claim, count } of queued) {
      yield { library, noun, address, stack: framesOf(claim.site), since: claim.since, count, notes };
    }
  }
}

/** The oldest query of each line, and how many that line has queued. */
export function queuedByLine({ queued = [] }: Session): { claim: Claim; count: number }[] {
  const groups = new Map<Stack, { claim: Claim; count: number }>();
  let seen = 0;
  for (const claim of queued as Iterable<Claim>) {
    if (seen++ >= MAX_QUEUED) break;
    const group = groups.get(framesOf(claim.site));
    if (group) group.count++;
    else groups.set(framesOf(claim.site), { claim, count: 1 });
  }
  return [...groups.values()];
}

function notesOf({ running, state, id }: Session): string[] | undefined {
  if (state) return [NOTES[state]];
  const answer = answerFor(running!);
  const wait = answer?.state === 'answered' ? answer.waits.find(({ waiter }) => waiter === id) : undefined;
  if (!wait) return undefined;
  if (wait.blocker !== undefined) return [`the server said that it waits for a lock of session ${wait.blocker}`];
  return [`the server said that it waits for ${wait.isLocked ? 'a' : 'no'} lock`];
}
