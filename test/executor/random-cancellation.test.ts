import fc from 'fast-check';
import { expect, test } from 'vitest';
import { channel, join, pin, select, Semaphore, sleep, spawn, unordered } from '../../dist/index.js';
import { play } from './support.js';

const SETTINGS = { seed: 609, numRuns: 200 };
const CAPACITY = 4;
const ms = fc.integer({ min: 0, max: 30 });

/** Each runs a future, and cancels it after `limit` ms. */
const CANCELLERS = {
  *select(future, limit) {
    yield* select({ future, timer: sleep(limit) });
  },
  *abort(future, limit) {
    const task = spawn(future);
    yield* sleep(limit);
    task.abort();
  },
  /** Leaves it unpolled for a while, so that it is also dropped while woken. */
  *neglect(future, limit) {
    const pinned = pin(future);
    yield* select({ pinned, timer: sleep(limit / 2) });
    // eslint-disable-next-line futurelock/poll-them-all -- it is left woken on purpose
    yield* sleep(limit / 2);
    pinned.drop();
  },
  *endOfTask(future, limit) {
    yield* select({ next: unordered([future]).next(), timer: sleep(limit) });
  },
};

const parties = fc.array(
  fc.record({
    start: ms,
    hold: ms,
    limit: ms,
    weight: fc.integer({ min: 1, max: CAPACITY }),
    how: fc.constantFrom(...Object.keys(CANCELLERS)),
  }),
  { maxLength: 12, size: 'max' },
);
const schedules = fc.infiniteStream(fc.nat()).map((numbers) => ({ pick: (count) => numbers.next().value % count }));

function runAll(all, futureOf) {
  function* runOne(party, index) {
    yield* sleep(party.start);
    yield* CANCELLERS[party.how](futureOf(party, index), party.limit);
  }
  return join(all.map((party, index) => spawn(runOne(party, index))));
}

test('permits are conserved, and nobody overtakes an earlier waiter', () => {
  fc.assert(
    fc.property(parties, schedules, (all, schedule) =>
      play(function* () {
        const semaphore = new Semaphore(CAPACITY);
        // The weights of those that have asked and not yet left, in order.
        const present = new Map();
        yield* runAll(all, function* ({ weight, hold }, index) {
          let permit;
          try {
            present.set(index, weight);
            permit = yield* semaphore.acquire(weight);
            const upToThis = [...present.values()].slice(0, [...present.keys()].indexOf(index) + 1);
            // In a fair queue everyone ahead has been served in full, so all of them fit.
            expect(upToThis.reduce((sum, each) => sum + each)).toBeLessThanOrEqual(CAPACITY);
            yield* sleep(hold);
          } finally {
            present.delete(index);
            permit?.release();
          }
        });
        expect([semaphore.available, present.size]).toEqual([CAPACITY, 0]);
      }, schedule),
    ),
    SETTINGS,
  );
});

test('a channel keeps its slots, and delivers exactly what was sent, in order', () => {
  fc.assert(
    fc.property(parties, schedules, (all, schedule) =>
      play(function* () {
        const { sender, receiver } = channel(2);
        const [sent, received] = [[], []];
        yield* runAll(all, function* ({ weight, hold }, index) {
          if (weight <= 2) return received.push(yield* receiver.recv());
          if (weight === 3) return (yield* sender.send(index), sent.push(index));
          const permit = yield* sender.reserve();
          try {
            yield* sleep(hold);
            permit.send(index);
            sent.push(index);
          } finally {
            permit[Symbol.dispose]();
          }
        });
        while (receiver.size > 0) received.push(receiver.tryRecv());
        expect([received, sender.available]).toEqual([sent, 2]);
      }, schedule),
    ),
    SETTINGS,
  );
});

test('every finally block of a future that began runs exactly once, however futures are nested', () => {
  const { tree } = fc.letrec((tie) => ({
    tree: fc.record({
      limit: ms,
      how: fc.constantFrom('join', ...Object.keys(CANCELLERS).filter((how) => how !== 'abort')),
      children: fc.oneof({ maxDepth: 4 }, fc.constant([]), fc.array(tie('tree'), { minLength: 1, maxLength: 3 })),
    }),
  }));
  fc.assert(
    fc.property(tree, ms, (root, abortAt) =>
      play(function* () {
        const cleanups = new Map();
        function* visit({ limit, how, children }) {
          const key = {};
          cleanups.set(key, 0);
          try {
            const all = join([sleep(limit), ...children.map(visit)]);
            yield* how === 'join' ? all : CANCELLERS[how](all, limit);
          } finally {
            cleanups.set(key, cleanups.get(key) + 1);
          }
        }
        yield* CANCELLERS.abort(visit(root), abortAt);
        expect(new Set(cleanups.values())).toEqual(new Set([1]));
      }),
    ),
    SETTINGS,
  );
});
