import { expect, test } from 'vitest';
import { focusOn } from '../../dist/diagnose/focus.js';
import { analyse } from '../../dist/diagnose/index.js';

const NOW = 100_000;
const SENT_AT = NOW - 2000;
const [POOL, HOLD, HOLDER, REQUEST, QUERY, TIMER] = [0, 1, 2, 3, 4, 5];
const at = (line) => [{ file: '/app/pay.js', line, column: 1 }];
const actor = (on, rest) => ({ type: 'actor', role: 'promise', needs: 'any', on, ...rest });
const escapes = (certainty) => ({ escapes: [{ certainty, why: 'It may.' }] });
const answered = (...waits) => ({ state: 'answered', at: NOW - 500, waits });
const blocked = (waiter, blocker) => ({ waiter, isLocked: true, blocker, blockerAgeMs: 7000 });

/** Session 1 has a transaction from line 10, whose holder is `on` some nodes. Session 2 runs the query of line 20. */
function snapshotOf({ on = [REQUEST], answer, holder = {} } = {}) {
  const session = { library: 'pg', address: 'db:5432' };
  return {
    ...{ takenAt: NOW, drained: false, entries: [{ id: 1, node: HOLDER }], uncovered: [] },
    nodes: [
      { type: 'resource', uid: 'pool', kind: 'pool', capacity: 10, free: 8 },
      { type: 'hold', resource: POOL, permits: 1, by: [HOLDER], since: SENT_AT, stack: at(10) },
      actor(on),
      actor([], { since: SENT_AT, ...escapes('likely') }),
      actor([], { since: SENT_AT, stack: at(20), ...escapes('sure') }),
      actor([], escapes('sure')),
    ],
    sessions: [
      { ...session, id: 1, hold: HOLD, transactionSince: NOW - 3000, ...holder },
      { ...session, id: 2, isBusy: true, query: { node: QUERY, awaitedAs: [REQUEST], answer } },
    ],
  };
}

const verdictsOf = (snapshot) =>
  analyse(snapshot, { threshold: 1000 }).findings.map(({ finding: { confidence, kind, holders, waiters } }) => {
    const parties = [holders, waiters].map((each) => each.map(({ name, stack }) => stack[0]?.line ?? name));
    return `${confidence} ${kind} of ${parties.join(' for ')}`;
  });

const STALL = ['suspected stall of 10 for 20'];
const DEADLOCK = ['suspected deadlock of 10 for 20'];

test.for([
  ['the holder awaits the query', {}, STALL],
  ['the holder awaits something else', { on: [TIMER] }, []],
  ['the transaction is on another server', { holder: { address: 'other:5432' } }, []],
  ['the transaction is at work', { holder: { isBusy: true } }, []],
  ['the server is being asked', { answer: { state: 'asking' } }, []],
  ['the question failed', { answer: { state: 'failed', why: 'It failed.' } }, STALL],
  ['the server does not know the session', { answer: answered() }, STALL],
  ['the server says that it is only slow', { answer: answered({ waiter: 2, isLocked: false }) }, []],
  ['the server names no blocker', { answer: answered({ waiter: 2, isLocked: true }) }, STALL],
  ['the server names our holder', { answer: answered(blocked(2, 1)) }, DEADLOCK],
  ['it names our holder through another waiter', { answer: answered(blocked(2, 9), blocked(9, 1)) }, DEADLOCK],
  ['our holder blocks it, and awaits something else', { on: [TIMER], answer: answered(blocked(2, 1)) }, STALL],
  ['our holder races it against a timer', { on: [REQUEST, TIMER], answer: answered(blocked(2, 1)) }, STALL],
  ['the server names a stranger', { answer: answered(blocked(2, 9)) }, ['suspected stall of session 9 for 20']],
  [
    'our transaction is younger than the answer',
    { answer: answered(blocked(2, 1)), holder: { transactionSince: NOW - 100 } },
    ['suspected stall of session 1 for 20'],
  ],
])('a stalled query, when %s', ([, options, verdicts]) => {
  expect(verdictsOf(snapshotOf(options))).toEqual(verdicts);
});

test("a test's report has the query that it awaits, and no other test's", () => {
  expect(verdictsOf(focusOn(snapshotOf(), 1, new Set()))).toEqual(STALL);
  expect(verdictsOf(focusOn(snapshotOf(), 2, new Set()))).toEqual([]);
});
