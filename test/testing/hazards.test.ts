import { Mutex as AsyncMutex, Semaphore as AsyncSemaphore, withTimeout } from 'async-mutex';
import { channel, join, Mutex, pin, RwLock, select, Semaphore, sleep, spawn, timeout, unordered } from 'futurelock';
import { assertNoDeadlock } from 'futurelock/testing';
import { createPool } from 'generic-pool';
import knex from 'knex';
import PQueue from 'p-queue';
import { describe, expect, test } from 'vitest';
import { databaseUrl } from '../support/postgres.js';
import { failureOf, pause, placesIn } from './support.js';

const at = placesIn(import.meta.url);

async function hazardsOf(body, options = {}) {
  const hazards = [];
  await assertNoDeadlock(body, { ...options, onHazard: (hazard) => hazards.push(hazard) });
  return hazards;
}

const placesOf = ({ places }) => places.map(({ stack: [{ file, line }] }) => `${file}:${line}:`);
const linesAt = (...markers) => markers.map((marker) => expect.stringContaining(at(marker)));

function raises(name, cases) {
  test.each(Object.entries(cases))('is raised by %s', async (_, body) => {
    expect(await hazardsOf(body)).toMatchObject([{ name }]);
  });
}

function passes(cases) {
  test.each(Object.entries(cases))('is not raised by %s', async (_, body) => {
    expect(await hazardsOf(body)).toEqual([]);
  });
}

/** Takes each request in turn, and releases them all. */
function* nest(...requests) {
  const guards = [];
  for (const request of requests) guards.push(yield* request);
  for (const guard of guards) guard.release();
}

async function nestAsync(...locks) {
  const releases = [];
  for (const lock of locks) releases.push(await lock.acquire());
  for (const release of releases) release();
}

const make = (Kind, ...args) => Array.from({ length: 3 }, () => new Kind(...args));
const poolOf = (max) => createPool({ create: async () => ({}), destroy: async () => {} }, { max });

function* inBothOrders() {
  const [a, b] = [new Mutex({ name: 'a' }), new Mutex({ name: 'b' })];
  yield* nest(
    a.lock(), // a first
    b.lock(), // b second
  );
  yield* nest(
    b.lock(), // b first
    a.lock(), // a second
  );
}

describe('lock-order', () => {
  test('names both locks and all four lines', async () => {
    const [hazard] = await hazardsOf(inBothOrders);
    expect(hazard.summary).toMatch(/^Mutex "a" and mutex "b" are taken in opposite orders/);
    expect(placesOf(hazard)).toEqual(linesAt('a first', 'b second', 'b first', 'a second'));
  });

  test('is raised across two runs that share the locks', async () => {
    const [a, b] = make(AsyncMutex);
    expect(await hazardsOf(() => nestAsync(a, b))).toEqual([]);
    expect(await hazardsOf(() => nestAsync(b, a))).toMatchObject([{ name: 'lock-order' }]);
  });

  raises('lock-order', {
    *'a ring of three'() {
      const [a, b, c] = make(Mutex);
      for (const [first, second] of [
        [a, b],
        [b, c],
        [c, a],
      ])
        yield* nest(first.lock(), second.lock());
    },
    *'a reader and a writer'() {
      const [a, b] = make(RwLock);
      yield* nest(a.read(), b.read());
      yield* nest(b.write(), a.write());
    },
    async 'guards of async-mutex'() {
      const [a, b] = make(AsyncMutex);
      await nestAsync(a, b);
      await nestAsync(b, a);
    },
    async 'a queue and a mutex, through helpers'() {
      const [queue, mutex] = [new PQueue({ concurrency: 1 }), new AsyncMutex()];
      const locked = async (job) => mutex.runExclusive(job);
      await queue.add(async () => {
        await pause(1);
        await Promise.all([locked(() => {})]);
      });
      await locked(() => queue.add(() => {}).then(() => {}));
    },
  });

  passes({
    *'one order'() {
      const [a, b] = make(Mutex);
      yield* nest(a.lock(), b.lock());
      yield* nest(a.lock(), b.lock());
    },
    *'one lock after the other'() {
      const [a, b] = make(Mutex);
      for (const lock of [a, b, a]) yield* nest(lock.lock());
    },
    *'both orders under a third lock'() {
      const [a, b, gate] = make(Mutex);
      yield* nest(gate.lock(), a.lock(), b.lock());
      yield* nest(gate.lock(), b.lock(), a.lock());
    },
    *'readers alone'() {
      const [a, b] = make(RwLock);
      yield* nest(a.read(), b.read());
      yield* nest(b.read(), a.read());
    },
    *'a second lock with a timeout'() {
      const [a, b] = make(Mutex);
      yield* nest(a.lock(), b.lock());
      yield* nest(b.lock(), timeout(10, a.lock()));
    },
    *'branches of a join, which do not wait for each other'() {
      const [a, b] = make(Mutex);
      yield* join([nest(a.lock(), b.lock()), nest(a.lock())]);
      const slowly = function* () {
        const guard = yield* b.lock();
        yield* sleep(1);
        guard.release();
      };
      yield* join([slowly(), nest(a.lock())]);
    },
    async 'a job that starts another and does not wait for it'() {
      const [a, b] = make(PQueue, { concurrency: 1 });
      await a.add(() => b.add(() => {}));
      await b.add(async () => {
        void a.add(() => {});
        await pause(5);
      });
    },
    async 'a job that races the second lock against a timer'() {
      const [a, b] = make(PQueue, { concurrency: 1 });
      await a.add(() => b.add(() => {}));
      await b.add(() => Promise.race([a.add(() => {}), pause(5)]));
    },
    async "a library's own timeout"() {
      const [a, b] = make(AsyncMutex);
      await nestAsync(a, b);
      await nestAsync(b, withTimeout(a, 1000));
    },
  });
});

describe('nested-acquire', () => {
  test('gives the concurrency at which a pool would deadlock, and both lines', async () => {
    const pool = poolOf(10);
    const [hazard] = await hazardsOf(async () => {
      const outer = await pool.acquire(); // takes one
      const inner = await pool.acquire(); // takes another
      await Promise.all([pool.release(inner), pool.release(outer)]);
    });
    expect(hazard).toMatchObject({ name: 'nested-acquire', concurrency: 10 });
    expect(hazard.summary).toContain('10 such callers at once would deadlock it');
    expect(placesOf(hazard)).toEqual(linesAt('takes one', 'takes another'));
  });

  test.each([
    [10, 1, 1, 10],
    [10, 3, 2, 3],
    [10, 2, 7, 2],
  ])('is exact for %i permits, holding %i and asking for %i', async (capacity, held, asked, concurrency) => {
    const callers = (count) =>
      function* () {
        const semaphore = new Semaphore(capacity);
        const caller = function* () {
          const permit = yield* semaphore.acquire(held);
          yield* sleep(1);
          yield* nest(semaphore.acquire(asked));
          permit.release();
        };
        yield* join(Array.from({ length: count }, () => spawn(caller)));
      };
    expect(await hazardsOf(callers(concurrency - 1))).toMatchObject([{ concurrency }]);
    await expect(assertNoDeadlock(callers(concurrency))).rejects.toThrow('deadlock (confirmed)');
  });

  test('is raised by a query that goes round its knex transaction, and not by one inside it', async () => {
    const db = knex({ client: 'pg', connection: await databaseUrl(), pool: { min: 0, max: 4 } });
    const query = (through) => () => db.transaction(async (trx) => void (await (through ?? trx).raw('select 1')));
    try {
      expect(await hazardsOf(query(undefined))).toEqual([]);
      expect(await hazardsOf(query(db))).toMatchObject([{ name: 'nested-acquire', concurrency: 4 }]);
    } finally {
      await db.destroy();
    }
  });

  raises('nested-acquire', {
    'a job that waits for another in its queue'() {
      const queue = new PQueue({ concurrency: 4 });
      return queue.add(() => queue.add(() => {}));
    },
    'a second read guard'() {
      const lock = new RwLock();
      return nest(lock.read(), lock.read());
    },
  });

  passes({
    async 'one acquire after another'() {
      const pool = poolOf(10);
      for (let turn = 0; turn < 2; turn++) await pool.release(await pool.acquire());
    },
    async 'callers side by side'() {
      const pool = poolOf(10);
      await Promise.all([1, 2, 3].map(() => pool.use(() => pause(1))));
    },
    'a queue with no limit'() {
      const queue = new PQueue();
      return queue.add(() => queue.add(() => {}));
    },
    async 'a job that adds another and does not wait for it'() {
      const queue = new PQueue({ concurrency: 4 });
      await queue.add(async () => void (queue.add(() => {}), await pause(5)));
    },
    'a caller that a mutex keeps alone'() {
      const semaphore = new Semaphore(2);
      return nest(new Mutex().lock(), semaphore.acquire(), semaphore.acquire());
    },
    *'a loop that hands each permit to a task'() {
      const semaphore = new Semaphore(2);
      for (let job = 0; job < 4; job++) {
        const permit = yield* semaphore.acquire();
        spawn(function* () {
          yield* sleep(1);
          permit.release();
        });
      }
    },
    async 'a loop that hands each guard to a job'() {
      const semaphore = new AsyncSemaphore(2);
      const jobs = [];
      for (let job = 0; job < 4; job++) {
        const [, release] = await semaphore.acquire();
        jobs.push(pause(1).finally(release));
      }
      await Promise.all(jobs);
    },
  });
});

describe('unpolled-holder', () => {
  function* hold(lock, ms) {
    const guard = yield* lock.lock(); // holds
    try {
      yield* sleep(ms);
    } finally {
      guard.release();
    }
  }
  function* losesRace(future) {
    const first = pin(future, { name: 'first' });
    yield* select({ first, timer: sleep(5) });
    return first;
  }

  test('names the holder, its lock, and where its task waited', async () => {
    const [hazard] = await hazardsOf(function* () {
      const first = yield* losesRace(hold(new Mutex({ name: 'settings' }), 10));
      yield* sleep(50); // looks away
      yield* first;
    });
    expect(hazard.summary).toMatch(/^Mutex "settings" was held by "first"/);
    expect(placesOf(hazard)).toEqual(linesAt('holds', 'looks away'));
  });

  raises('unpolled-holder', {
    *'a lock that is granted while nobody polls the waiter'() {
      const lock = new Mutex();
      spawn(hold(lock, 20));
      yield* sleep(1);
      yield* losesRace(hold(lock, 1));
      yield* sleep(50);
    },
    *'a stream whose consumer is busy'() {
      const results = unordered([sleep(1), hold(new Mutex(), 5)]);
      while (!(yield* results.next()).done) yield* sleep(50);
    },
  });

  passes({
    *'a select loop that comes straight back to it'() {
      const first = pin(hold(new Mutex(), 10));
      while ((yield* select({ timer: sleep(5), first })).key === 'timer');
    },
    *'a pin that is dropped first'() {
      (yield* losesRace(hold(new Mutex(), 10))).drop();
      yield* sleep(50);
    },
    *'a pin that holds nothing'() {
      yield* losesRace(sleep(10));
      yield* sleep(50);
    },
    *'a holder that is polled again before it is woken'() {
      const first = yield* losesRace(hold(new Mutex(), 100));
      yield* sleep(50);
      yield* first;
    },
  });
});

describe('lost-message', () => {
  function full() {
    const { sender, receiver } = channel(1, { name: 'jobs' });
    sender.trySend('first');
    return { sender, receiver };
  }

  test('names the send, and not its message', async () => {
    const [hazard] = await hazardsOf(function* () {
      yield* select({ sent: full().sender.send('secret'), timer: sleep(1) }); // sends
    });
    expect(hazard).toMatchObject({ name: 'lost-message', summary: expect.stringContaining('channel "jobs"') });
    expect(placesOf(hazard)).toEqual(linesAt('sends'));
    expect(JSON.stringify(hazard)).not.toContain('secret');
  });

  passes({
    'a reserve that loses': () => select({ slot: full().sender.reserve(), timer: sleep(1) }),
    'a send that wins': () => select({ sent: channel(1).sender.send(1), timer: sleep(1) }),
    *'a send that is still waiting when the test ends'() {
      spawn(full().sender.send('second'));
    },
  });
});

describe('never-polled', () => {
  test('names the line that lacks its yield*', async () => {
    const [hazard] = await hazardsOf(function* () {
      channel(1).sender.send(1); // forgets
    });
    expect([hazard.name, ...placesOf(hazard)]).toEqual(['never-polled', ...linesAt('forgets')]);
  });

  raises('never-polled', {
    *'a select'() {
      select({ a: sleep(1), b: sleep(2) });
    },
    *'a pin'() {
      pin(nest());
    },
    *'a stream'() {
      unordered([sleep(1), sleep(2)]);
    },
  });

  passes({
    *'a future that is polled later'() {
      const later = sleep(1);
      yield* sleep(1);
      yield* later;
    },
    'arms that never got their turn': () => select({ ready: nest(), plain: sleep(1), pinned: pin(sleep(1)) }),
    *'a pin that is dropped on purpose'() {
      pin(sleep(1)).drop();
    },
    *'a pin that is spawned'() {
      yield* spawn(pin(sleep(1)));
    },
    *tryLock() {
      new Mutex().tryLock().release();
    },
    *'a task that is aborted before it gets to it'() {
      const task = spawn(function* () {
        const later = sleep(1);
        yield* sleep(10);
        yield* later;
      });
      yield* sleep(1);
      task.abort();
    },
  });
});

describe('levels', () => {
  test.each(['error', { 'lock-order': 'error' }])('%j makes it a failure, and no finding', async (hazards) => {
    const error = await failureOf(assertNoDeadlock(inBothOrders, { hazards }));
    expect(error).toMatchObject({ code: 'ERR_FUTURELOCK_HAZARD', hazards: [{ name: 'lock-order' }] });
    expect(error.message).toContain(at('a second'));
    expect(error.report).toBeUndefined();
  });

  test.each([{ hazards: 'off' }, { hazards: { 'lock-order': 'off' } }, { ignore: ['lock-order'] }, { ignore: ['b'] }])(
    '%j silences it',
    async (options) => {
      expect(await hazardsOf(inBothOrders, options)).toEqual([]);
    },
  );

  test('another name leaves it a warning', async () => {
    expect(await hazardsOf(inBothOrders, { hazards: { 'never-polled': 'error' } })).toHaveLength(1);
  });
});
