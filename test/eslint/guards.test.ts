import { describe } from 'vitest';
import { programs } from './support.js';

const PRELUDE = `import { setTimeout as sleep } from 'node:timers/promises';
import AsyncLock from 'async-lock';
import { Mutex, Semaphore, tryAcquire, withTimeout } from 'async-mutex';
import { Sema } from 'async-sema';
import fastq from 'fastq';
import * as fl from 'futurelock';
import { createPool } from 'generic-pool';
import knex from 'knex';
import pLimit from 'p-limit';
import pMap from 'p-map';
import PQueue from 'p-queue';
import pTimeout from 'p-timeout';
import pg from 'pg';
import { Model, Sequelize } from 'sequelize';
import * as tarn from 'tarn';
const mutex = new Mutex(), keys = new AsyncLock(), sema = new Sema(1), pool = new pg.Pool();
const items = createPool(factory, { max: 2 }), sandboxes = new tarn.Pool({ max: 2 }), db = knex(config);`;

describe('no-abandoned-acquire', () => {
  programs(PRELUDE, {
    'each way to race': `
      await Promise.race([sema.acquire(), sleep(5)]); // <- no-abandoned-acquire
      await Promise.any([sandboxes.acquire().promise, sleep(5)]); // <- no-abandoned-acquire
      await pTimeout(db.transaction(), { milliseconds: 5 }); // <- no-abandoned-acquire
      await Promise.race([pool.connect().catch(() => null), sleep(5)]); // <- no-abandoned-acquire
      await fl.run(fl.timeout(5, fl.wait(mutex.acquire()))); // <- no-abandoned-acquire`,
    'a helper that races': `
      const within = (promise, ms) => Promise.race([promise, sleep(ms)]);
      await within(pool.connect(), 5); // <- no-abandoned-acquire
      await within(pool.query('SELECT 1'), 5);`,
    'a hand-written timeout': `
      function deadline(promise, ms) {
        return new Promise((resolve, reject) => {
          const timer = setTimeout(reject, ms);
          promise.then(resolve, reject).finally(() => clearTimeout(timer));
        });
      }
      await deadline(items.acquire(), 5); // <- no-abandoned-acquire`,
    'a hand-written abort, which passes the result on itself': `
      const abortable = (promise, signal) => new Promise((resolve, reject) => {
        signal.addEventListener('abort', reject);
        promise.then((value) => { print('in time'); resolve(value); }).catch(reject);
      });
      await abortable(mutex.acquire(), signal); // <- no-abandoned-acquire`,
    'a hand-written timeout that releases': `
      await new Promise((resolve, reject) => {
        let isLate = false;
        setTimeout(() => { isLate = true; reject(); }, 5);
        pool.connect().then((client) => (isLate ? client.release() : resolve(client)), reject);
      });`,
    'a forgotten await': `
      pool.connect(); // <- no-abandoned-acquire
      const release = mutex.acquire(); // <- no-abandoned-acquire
      release();
      sema.acquire();
      ready.then(() => sema.release());`,
    'a helper that acquires': `
      async function checkOut() { const client = await pool.connect(); return client; }
      const lock = () => mutex.acquire();
      await Promise.race([checkOut(), sleep(5)]); // <- no-abandoned-acquire
      await Promise.race([lock(), sleep(5)]); // <- no-abandoned-acquire`,
    'silencing its error is not enough': `
      const request = pool.connect(); // <- no-abandoned-acquire
      request.catch(() => {});
      await Promise.race([request, sleep(5)]);`,
    'released when it arrives': `
      const request = mutex.acquire();
      if (!(await Promise.race([request, sleep(5)]))) request.then((release) => release());`,
    'released by the helper that races': `
      async function within(promise, onLate) {
        const result = await Promise.race([promise, sleep(5)]);
        if (!result) promise.then(onLate);
        return result;
      }
      await within(pool.connect(), (client) => client.release());`,
    'awaited again, aborted, cancelled or handed on': `
      async function again() { const turn = mutex.acquire(); await Promise.race([turn, sleep(5)]); (await turn)(); }
      async function aborted() { const request = sandboxes.acquire(); await Promise.race([request.promise, sleep(5)]); request.abort(); }
      async function cancelled() { if (!(await Promise.race([mutex.acquire(), sleep(5)]))) mutex.cancel(); }
      async function handed() { const request = pool.connect(); remember(request); await Promise.race([request, sleep(5)]); }`,
    'work that releases by itself': `
      await Promise.race([mutex.runExclusive(work), items.use(work), sleep(5)]);
      await Promise.race([mutex.acquire().then((release) => release()), sleep(5)]);
      await fl.run(fl.timeout(5, new fl.Mutex().lock()));`,
  });
});

describe('no-self-deadlock and no-nested-acquire', () => {
  programs(PRELUDE, {
    'a mutex, through methods': `
      class Cache {
        constructor() { this.mutex = new Mutex(); }
        get = (key) => this.mutex.runExclusive(() => key); // <- no-self-deadlock
        async refresh() {
          const release = await this.mutex.acquire();
          try { await this.get(1); } finally { release(); }
          await this.mutex.runExclusive(work);
        }
      }`,
    'a getter, and a static field': `
      class Store {
        static #lock = new Mutex();
        get lock() { return Store.#lock; }
        static read() { return this.#lock.runExclusive(work); } // <- no-self-deadlock
        write() { return this.lock.runExclusive(() => Store.read()); }
      }`,
    'an inherited lock': `
      class Base { lock = new Mutex(); exclusively(work) { return this.lock.runExclusive(work); } }
      class Store extends Base {
        save() {
          return this.exclusively(() => this.lock.waitForUnlock()); // <- no-self-deadlock
        }
      }`,
    'a lock given to a constructor': `
      class Store {
        constructor({ lock }) { this.lock = lock; }
        read() { return this.lock.runExclusive(work); } // <- no-self-deadlock
        write() { return this.lock.runExclusive(async () => { await this.read(); }); }
      }
      new Store({ lock: mutex });`,
    'another instance, or another lock from the same factory': `
      class Node {
        #lock = new Mutex();
        visit() { return this.#lock.runExclusive(() => this.child?.visit()); }
        merge(other) { return this.#lock.runExclusive(() => other.#lock.runExclusive(work)); }
      }
      const makeLock = () => new Mutex();
      const first = makeLock(), second = makeLock();
      await first.runExclusive(() => second.runExclusive(work));
      function walk(folder) { const limit = pLimit(1); return limit(() => walk(folder.child)); }`,
    keys: `
      const load = (id) => keys.acquire(\`user:\${id}\`, async () => id); // <- no-self-deadlock
      const touch = (id) => keys.acquire('user:' + id, async () => id);
      const update = (id) => keys.acquire(\`user:\${id}\`, () => load(id));
      const follow = (id, other) => keys.acquire('user:' + id, () => touch(other));
      await keys.acquire('a', () => keys.acquire('b', work));`,
    'a flag that avoids the second acquire': `
      async function read({ isLocked } = {}) { return isLocked ? work() : mutex.runExclusive(work); }
      async function query(client) { if (client) return client.query('SELECT 1'); return pool.query('SELECT 1'); }
      async function peek() { if (mutex.isLocked()) return work(); return mutex.runExclusive(work); }
      await mutex.runExclusive(async () => { await read({ isLocked: true }); await peek(); });
      const client = await pool.connect();
      await query(client);
      client.release();`,
    'a field that avoids it': `
      class Unit {
        #lock = new Mutex();
        #isOpen = false;
        async write() { if (this.#isOpen) return work(); await this.#lock.runExclusive(work); }
        batch() { return this.#lock.runExclusive(async () => { this.#isOpen = true; await this.write(); }); }
      }`,
    'capacity decides the severity': `
      const one = new PQueue({ concurrency: 1 }), some = new PQueue({ concurrency: 4 });
      const any = new PQueue(), told = new PQueue(options), resized = new PQueue({ concurrency: 1 });
      resized.concurrency = 8;
      one.add(() => one.add(work)); // <- no-self-deadlock
      some.add(() => some.add(work)); // <- no-nested-acquire
      told.add(() => told.add(work)); // <- no-nested-acquire
      resized.add(() => resized.add(work)); // <- no-nested-acquire
      any.add(() => any.add(work));
      any.add(() => any.onIdle()); // <- no-self-deadlock`,
    'a way out makes it a warning': `
      await mutex.runExclusive(() => withTimeout(mutex, 5).runExclusive(work)); // <- no-nested-acquire`,
    'lists of promises': `
      const limit = pLimit(2);
      limit(async () => {
        const pending = [];
        for (const part of parts) pending.push(limit(() => part)); // <- no-nested-acquire
        await Promise.all(pending);
        await Promise.allSettled([work(), limit(work)]); // <- no-nested-acquire
        await pMap(parts, (part) => limit(() => part)); // <- no-nested-acquire
        const later = limit(work); // <- no-nested-acquire
        await later.then(print);
      });`,
    'requests that the holder does not await': `
      const queue = new PQueue({ concurrency: 1 });
      const earlier = queue.add(work);
      queue.add(async () => {
        void queue.add(work);
        setTimeout(async () => await queue.add(work));
        parts.forEach(async () => await queue.add(work));
        await earlier;
        await Promise.race([queue.add(work), sleep(5)]);
      });
      async function next() {
        const release = await mutex.acquire();
        try { return mutex.runExclusive(work); } finally { release(); }
      }`,
    'a fastq worker, and shutting down from inside': `
      const jobs = fastq.promise(async (job) => {
        await jobs.push(job.next); // <- no-self-deadlock
      }, 1);
      jobs.push(first);
      await items.use(() => items.drain()); // <- no-self-deadlock`,
    knex: `
      await db.transaction(async (trx) => {
        await trx('a').insert({ at: db.fn.now(), id: db.raw('1') });
        await db('b').transacting(trx).where({ id: 1 }).first();
        await db('c').where({ id: 1 }); // <- no-nested-acquire
        await trx.transaction(work);
        const query = db('d');
        if (trx) query.transacting(trx);
        await query;
      });`,
    sequelize: `
      const sequelize = new Sequelize(url), User = sequelize.define('User', {});
      class Team extends Model {}
      Team.init({}, { sequelize });
      await sequelize.transaction(async (transaction) => {
        await Team.count(); // <- no-nested-acquire
        await User.create({ name: 'a' }, { transaction });
        await User.findAll(options);
        await User.findAll({ ...options });
        await sequelize.transaction({ transaction }, work);
        await User.findOne({ where: { id: 1 } }); // <- no-nested-acquire
      });`,
    'our own locks': `
      const lock = new fl.Mutex(), table = new fl.RwLock();
      function* read() { using guard = yield* lock.lock(); } // <- no-self-deadlock
      function* write() { using guard = yield* lock.lock(); yield* read(); }
      function* twice() { { using guard = yield* lock.lock(); } using guard = yield* lock.lock(); }
      function* scan() {
        using outer = yield* table.read();
        using inner = yield* table.read(); // <- no-nested-acquire
      }`,
  });
});

describe('release-on-all-paths', () => {
  const functions = (cases) =>
    Object.fromEntries(Object.entries(cases).map(([name, body]) => [name, `async function main(input) {${body}\n}`]));
  programs(
    PRELUDE,
    functions({
      'an early return': `
        const [, release] = await new Semaphore(2).acquire(); // <- release-on-all-paths
        if (!input) return;
        release();`,
      'a continue': `
        for (const row of input) {
          await sema.acquire(); // <- release-on-all-paths
          if (!row) continue;
          sema.release();
        }`,
      'work between the acquire and the try': `
        const client = await pool.connect(); // <- release-on-all-paths
        await client.query('BEGIN');
        try { await work(); } finally { client.release(); }`,
      'a rollback that fails first': `
        const client = await pool.connect(); // <- release-on-all-paths
        try { await work(); } catch { await client.query('ROLLBACK'); }
        client.release();`,
      'a helper that only borrows the connection': `
        const item = await items.acquire(); // <- release-on-all-paths
        await render(item);
        await items.release(item);`,
      'never released': `
        const client = await pool.connect(); // <- release-on-all-paths
        return client.query('SELECT 1');`,
      'a transaction left open': `
        const trx = await db.transaction(); // <- release-on-all-paths
        try {
          if (!(await trx('a').first())) return;
          await trx.commit();
        } catch { await trx.rollback(); }`,
      'the callback of then': `
        return mutex.acquire().then(async (release) => { // <- release-on-all-paths
          await work();
          release();
        });`,
      'the callback of pg': `
        pool.connect((error, client, done) => { // <- release-on-all-paths
          if (error) return input(error);
          client.query('SELECT 1', (queryError, result) => {
            if (queryError) return input(queryError);
            done();
          });
        });
        pool.connect((error, client, done) => {
          if (error) return input(error);
          client.query('SELECT 1', (queryError) => { done(); if (queryError) throw queryError; });
        });`,
      'a fastq worker with a callback': `
        const queue = fastq((job, done) => { // <- release-on-all-paths
          if (!job) return;
          done(null, job);
        }, 1);
        queue.push(input);`,
      'a chain with no catch': `
        pool.connect().then((client) => client.query('SELECT 1').then(() => client.release())); // <- release-on-all-paths
        return sema
          .acquire() // <- release-on-all-paths
          .then(() => JSON.parse(input))
          .then(() => sema.release());`,
      'a chain that cannot skip it': `
        pool.connect().then((client) => client.query('SELECT 1').catch(print).then(() => client.release()));
        items.acquire().then((item) => item.run().then(() => items.release(item), () => items.destroy(item)));
        mutex.acquire().then((unused) => work()).finally(() => mutex.release());
        return sema.acquire().then(() => work()).finally(() => sema.release());`,
      'a loop that never ends': `
        while (true) {
          const release = await mutex.acquire(); // <- release-on-all-paths
          if (input.isEmpty) continue;
          release();
        }`,
      'many taken, then many given back': `
        for (const part of input) await sema.acquire();
        for (const part of input) sema.release();`,
      'a connection that is ours only sometimes': `
        const isOurs = !input.client;
        const client = input.client ?? (await pool.connect());
        try { await client.query('SELECT 1'); } finally { if (isOurs) client.release(); }`,
      'tests of the guard or the lock': `
        const release = await new Mutex().acquire();
        try { await work(); } finally { if (typeof release === 'function') release(); }
        await mutex.acquire();
        try { await work(); } finally { if (mutex.isLocked()) mutex.release(); }`,
      'an error that ends the only batch that uses the lock': `
        const local = new Sema(9);
        await Promise.all(input.map(async (row) => { await local.acquire(); await work(row); local.release(); }));
        await Promise.all(input.map(async (row) => { await sema.acquire(); await work(row); sema.release(); })); // <- release-on-all-paths`,
      'one of ours': `
        const lock = new fl.Mutex();
        return function* () {
          const guard = yield* lock.lock(); // <- release-on-all-paths
          if (!input) return;
          guard.release();
        };`,
      'finally, in each of its forms': `
        let client, release = null, isHeld = false;
        try {
          client = await pool.connect();
          if (input.needsLock) release = await mutex.acquire();
          await sema.acquire();
          isHeld = true;
          await work(client);
        } finally {
          if (client !== undefined) client.release();
          release?.();
          isHeld && sema.release();
        }`,
      'the same condition twice': `
        if (input.mode !== 'fast') await sema.acquire();
        try { await work(); } finally { if (input.mode !== 'fast') sema.release(); }`,
      'a break through finally, and a lock taken again': `
        let release;
        for (const row of input) {
          release = await mutex.acquire();
          try { if (await work(row)) break; } finally { release(); }
        }
        release = await mutex.acquire();
        release();`,
      'both branches of a try': `
        const release = await mutex.acquire();
        try { await work(); release(); } catch (error) { release(); throw error; }`,
      'waits that cannot fail': `
        const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
        const release = await mutex.acquire();
        await pause(1);
        await sleep(1);
        await work().catch(print);
        await Promise.allSettled(input);
        release();`,
      'a promise that releases': `
        await sema.acquire();
        work().finally(() => sema.release());
        const release = await mutex.acquire();
        return work().finally(release);`,
      'a guard that leaves': `
        this.release = await mutex.acquire();
        const client = await pool.connect();
        input.on('close', () => client.release());
        const item = await items.acquire();
        if (adopt(item)) return;
        items.release(item);
        return { client: await pool.connect() };`,
      'a connection kept for notifications': `
        const client = await pool.connect();
        client.on('notification', print);
        await client.query('LISTEN jobs');`,
      'a destructured release, and one through the mutex': `
        const { release } = await pool.connect();
        release();
        await mutex.acquire();
        try { await work(); } finally { mutex.release(); }`,
      'a helper that releases': `
        const giveBack = (client) => client.release();
        const client = await pool.connect();
        try { await work(); } finally { giveBack(client); }`,
      'a lock that another function releases': `
        await sema.acquire();
        if (!input) return sema.release();
        await work();
        }
        function unlock() { sema.release();`,
      'a rate limit, and an exit': `
        await sema.acquire();
        const release = await tryAcquire(mutex).acquire();
        if (!input) process.exit(1);
        else release();`,
    }),
  );
});

describe('no-yield-while-holding', () => {
  programs(PRELUDE, {
    'with and without finally': `
      async function* rows() {
        const item = await sandboxes.acquire().promise; // <- no-yield-while-holding
        try { yield* item.rows(); } finally { sandboxes.release(item); }
      }
      async function* careless() {
        const release = await mutex.acquire(); // <- no-yield-while-holding, release-on-all-paths
        yield 1;
        release();
      }`,
    'released before each yield': `
      async function* pages() {
        for (let page; ; ) {
          const client = await pool.connect();
          try { page = await client.query('SELECT 1'); } finally { client.release(); }
          yield page;
          yield await mutex.runExclusive(work);
        }
      }`,
    'yielding the guard hands it over': `async function* leases() { while (true) yield await mutex.acquire(); }`,
  });
});
