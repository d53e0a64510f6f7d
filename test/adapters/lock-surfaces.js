// Small programs for each way of waiting that a library offers, with what should be found once they have come to rest.
import { defaultOf } from './lock-versions.js';

const DEADLOCK = 'confirmed deadlock';
const SUSPECTED = 'suspected deadlock';
const LEAK = 'suspected leak';
const DISCARDED = 'confirmed stall';
const NOTHING = undefined;

const LONG = 3_600_000;
const nothing = async () => {};
const tick = () => new Promise((resolve) => setImmediate(resolve));
const slowly = () => new Promise((resolve) => setTimeout(resolve, LONG).unref());
const awaiting = async (promise) => void (await promise);
/** The entry waits for `promise`, and `drop` is called meanwhile. */
const thenCall = (promise, drop) => (tick().then(drop), promise);
const signal = () => new AbortController().signal;
const items = { create: async () => ({}), destroy: nothing };

/** `make(exports, options)` gives the instance, and `program(instance, exports)` uses it. */
function surfaces(make, rows) {
  return rows.map(([title, finds, program, { from, below, ...options } = {}]) => ({
    title,
    finds,
    from,
    below,
    program: (exports, track) => program(track(make(exports, options)), exports),
  }));
}

const pQueue = surfaces(
  (exports, options) => new (defaultOf(exports))({ concurrency: 1, ...options }),
  [
    ['a job awaits another', DEADLOCK, (queue) => queue.add(() => queue.add(nothing))],
    ['a job awaits addAll', DEADLOCK, (queue) => queue.addAll([() => queue.addAll([nothing])])],
    ['a priority does not help', DEADLOCK, (queue) => queue.add(() => queue.add(nothing, { priority: 9 }))],
    ['a job awaits onIdle', DEADLOCK, (queue) => queue.add(() => queue.onIdle()), { concurrency: Infinity }],
    ['a job awaits onPendingZero', DEADLOCK, (queue) => queue.add(() => queue.onPendingZero()), { from: '9' }],
    ['a job awaits onEmpty', DEADLOCK, (queue) => queue.add(() => (queue.add(nothing), queue.onEmpty()))],
    [
      'a job awaits room',
      DEADLOCK,
      (queue) => queue.add(() => (queue.add(nothing), queue.onSizeLessThan(1))),
      { from: '7' },
    ],
    [
      'concurrency is lowered',
      DEADLOCK,
      (queue) => queue.add(() => ((queue.concurrency = 1), queue.add(nothing))),
      { concurrency: 2 },
    ],
    [
      'concurrency was raised before',
      SUSPECTED,
      (queue) =>
        queue.add(nothing).then(() => ((queue.concurrency = 2), queue.add(() => queue.add(() => queue.add(nothing))))),
    ],
    ['concurrency is raised', NOTHING, (queue) => (queue.add(() => queue.add(slowly)), (queue.concurrency = 2))],
    ['the queue has a timeout', NOTHING, (queue) => queue.add(() => queue.add(nothing)), { timeout: LONG }],
    ['the outer job has a timeout', NOTHING, (queue) => queue.add(() => queue.add(nothing), { timeout: LONG })],
    [
      "the inner job's timeout never starts",
      DEADLOCK,
      (queue) => queue.add(() => queue.add(nothing, { timeout: LONG })),
    ],
    [
      'the inner job has a signal',
      NOTHING,
      (queue) => queue.add(() => queue.add(nothing, { signal: signal() })),
      { from: '9' },
    ],
    ['it is paused', NOTHING, (queue) => awaiting(queue.add(nothing)), { autoStart: false }],
    [
      'its window is used up',
      NOTHING,
      (queue) => queue.add(() => queue.add(nothing)),
      { concurrency: 2, intervalCap: 1, interval: LONG },
    ],
    [
      'an awaited job is cleared',
      DISCARDED,
      (queue) => (queue.add(slowly), thenCall(queue.add(nothing), () => queue.clear())),
      { below: '10' },
    ],
    [
      'cleared jobs are rejected',
      NOTHING,
      (queue) => (queue.add(slowly), awaiting(queue.add(nothing)).catch(nothing), queue.clear()),
      { from: '10' },
    ],
    [
      'a timeout is set before the job starts',
      NOTHING,
      (queue) => (queue.add(tick), queue.add(() => queue.add(nothing)), (queue.timeout = LONG)),
      { below: '7' },
    ],
    [
      'the timeout is taken away before the job starts',
      DEADLOCK,
      (queue) => (queue.add(tick), queue.add(() => queue.add(nothing)), (queue.timeout = undefined)),
      { below: '7', timeout: LONG },
    ],
    [
      'the job turns the timeout off',
      DEADLOCK,
      (queue) => queue.add(() => queue.add(nothing), { timeout: undefined }),
      { from: '7', timeout: LONG },
    ],
    [
      'a job that only the background awaits is cleared',
      NOTHING,
      (queue) => (queue.add(slowly), awaiting(queue.add(nothing)).catch(nothing), queue.clear()),
    ],
    ['an unawaited job is cleared', NOTHING, (queue) => (queue.add(slowly), queue.add(nothing), queue.clear())],
  ],
);

const pLimit = surfaces(
  (exports, options) =>
    defaultOf(exports)(options.rejectOnClear ? { concurrency: 1, ...options } : (options.concurrency ?? 1)),
  [
    ['a job awaits another', DEADLOCK, (limit) => limit(() => limit(nothing))],
    [
      'all jobs await others',
      DEADLOCK,
      (limit) => [1, 2].map(() => limit(() => tick().then(() => limit(nothing)))),
      { concurrency: 2 },
    ],
    ['a slot is to spare', NOTHING, (limit) => limit(() => limit(slowly)), { concurrency: 2 }],
    ['map is nested', DEADLOCK, (limit) => limit.map([1], () => limit.map([2], nothing)), { from: '7' }],
    ['concurrency is raised', NOTHING, (limit) => (limit(() => limit(slowly)), (limit.concurrency = 2)), { from: '6' }],
    [
      'an awaited job is cleared',
      DISCARDED,
      (limit) => (limit(slowly), thenCall(limit(nothing), () => limit.clearQueue())),
    ],
    [
      'cleared jobs are rejected',
      NOTHING,
      (limit) => (limit(slowly), awaiting(limit(nothing)).catch(nothing), limit.clearQueue()),
      { from: '7', rejectOnClear: true },
    ],
  ],
);

async function acquireTwice(lock, ...args) {
  await lock.acquire(...args);
  await lock.acquire(...args);
}

async function reenter(lock, inner = async () => void (await lock.acquire())) {
  const ticket = await lock.acquire();
  await inner();
  return ticket;
}

/** The first request's holder throws, and a second waits. */
function leak(acquire, wait = acquire) {
  const fail = async () => {
    await acquire();
    await tick();
    throw new Error('failed');
  };
  fail().catch(nothing);
  return tick().then(() => awaiting(wait()));
}

const asyncMutex = surfaces(
  ({ Mutex, Semaphore }, { permits }) => (permits === undefined ? new Mutex() : new Semaphore(permits)),
  [
    ['acquire is re-entered', DEADLOCK, (mutex) => reenter(mutex)],
    ['runExclusive is re-entered', DEADLOCK, (mutex) => mutex.runExclusive(() => mutex.runExclusive(nothing))],
    [
      'a holder awaits waitForUnlock',
      DEADLOCK,
      (mutex) => mutex.runExclusive(() => mutex.waitForUnlock()),
      { from: '0.3' },
    ],
    [
      'a semaphore is used up',
      DEADLOCK,
      (lock) => [1, 2].map(() => lock.runExclusive(() => lock.acquire())),
      { permits: 2 },
    ],
    [
      'a weight is too much',
      DEADLOCK,
      (lock) => lock.runExclusive(() => lock.acquire(2), 2),
      { permits: 3, from: '0.4' },
    ],
    [
      'a heavy request is ahead',
      DEADLOCK,
      (lock) => (lock.runExclusive(() => lock.acquire()), lock.acquire(3)),
      { permits: 3, from: '0.5' },
    ],
    [
      'a priority overtakes it',
      NOTHING,
      (lock) => (lock.runExclusive(() => lock.runExclusive(slowly, 1, 5)), lock.acquire(3)),
      { permits: 3, from: '0.5' },
    ],
    [
      'a priority lets waitForUnlock overtake it',
      NOTHING,
      (lock) => (
        lock.runExclusive(() => tick().then(() => lock.waitForUnlock(2, 5))),
        lock.runExclusive(slowly, 2),
        lock.acquire(3)
      ),
      { permits: 3, from: '0.5' },
    ],
    [
      'waitForUnlock is behind it',
      DEADLOCK,
      (lock) => (lock.runExclusive(() => lock.waitForUnlock()), lock.acquire(3)),
      { permits: 3, from: '0.5' },
    ],
    [
      'the inner wait has a timeout',
      NOTHING,
      (mutex, { withTimeout }) => reenter(mutex, () => withTimeout(mutex, LONG).acquire()),
    ],
    [
      'only the outer wait had a timeout',
      DEADLOCK,
      (mutex, { withTimeout }) => withTimeout(mutex, LONG).runExclusive(() => mutex.acquire()),
    ],
    [
      'the waiters are cancelled',
      NOTHING,
      (mutex) => (mutex.runExclusive(() => mutex.acquire()).catch(nothing), tick().then(() => mutex.cancel())),
      { from: '0.3' },
    ],
    ['a holder throws', LEAK, (mutex) => leak(() => mutex.acquire())],
    [
      'it is released without its guard',
      DEADLOCK,
      (mutex) => mutex.acquire().then(() => (mutex.release(), reenter(mutex))),
    ],
    ['it is a signal', NOTHING, (lock) => (acquireTwice(lock), lock.release()), { permits: 0, from: '0.4' }],
    [
      'it is a bucket of tokens',
      NOTHING,
      (lock) => (acquireTwice(lock).then(() => lock.acquire()), tick().then(() => lock.setValue(1))),
      { permits: 1, from: '0.4' },
    ],
  ],
);

const [KEY, OTHER] = ['secret:1', 'secret:2'];
const asyncLock = surfaces(
  (exports, options) => new (defaultOf(exports))(options),
  [
    ['a key is re-entered', DEADLOCK, (lock) => lock.acquire(KEY, () => lock.acquire(KEY, nothing))],
    ['another key is taken', NOTHING, (lock) => lock.acquire(KEY, () => lock.acquire(OTHER, slowly))],
    [
      'the first of several keys is re-entered',
      DEADLOCK,
      (lock) => lock.acquire([KEY, OTHER], () => lock.acquire(KEY, nothing)),
    ],
    [
      'the last of several keys is held already',
      DEADLOCK,
      (lock) => lock.acquire(OTHER, () => lock.acquire([KEY, OTHER], nothing)),
    ],
    [
      'several keys are held for long',
      NOTHING,
      (lock) => (lock.acquire([KEY, OTHER], slowly), lock.acquire(KEY, nothing)),
    ],
    ['done is skipped', LEAK, (lock) => (lock.acquire(KEY, (_done) => {}, nothing), lock.acquire(KEY, nothing))],
    [
      'an async task awaits before done',
      DEADLOCK,
      (lock) => lock.acquire(KEY, async (done) => done(null, await lock.acquire(KEY, nothing))),
    ],
    [
      'a task waits for a callback before done',
      SUSPECTED,
      (lock) => lock.acquire(KEY, (done) => lock.acquire(KEY, (inner) => inner(), done), nothing),
    ],
    [
      'the lock has a timeout',
      NOTHING,
      (lock) => lock.acquire(KEY, () => lock.acquire(KEY, nothing)),
      { timeout: LONG },
    ],
    [
      'the call has a timeout',
      NOTHING,
      (lock) => lock.acquire(KEY, () => lock.acquire(KEY, nothing, { timeout: LONG })),
    ],
    [
      'a limit on occupation does not free the key',
      DEADLOCK,
      (lock) => lock.acquire(KEY, () => lock.acquire(KEY, nothing), { maxOccupationTime: LONG }),
      { from: '1.3' },
    ],
    [
      'execution is limited',
      NOTHING,
      (lock) => lock.acquire(KEY, () => lock.acquire(KEY, nothing)),
      { maxExecutionTime: LONG, from: '1.4' },
    ],
  ],
);

const asyncSema = surfaces(
  ({ Sema }, { permits = 1, ...options }) => new Sema(permits, options),
  [
    ['acquire is re-entered', DEADLOCK, (sema) => reenter(sema)],
    ['tokens are objects', DEADLOCK, (sema) => reenter(sema), { initFn: () => ({}) }],
    [
      'a token from tryAcquire is held',
      DEADLOCK,
      async (sema) => (await tick(), sema.tryAcquire(), await reenter(sema)),
      { from: '3.1' },
    ],
    ['a holder awaits drain', DEADLOCK, (sema) => reenter(sema, () => sema.drain()), { permits: 3 }],
    ['a holder throws', LEAK, (sema) => leak(() => sema.acquire())],
    [
      'drain waits for a leaked token',
      LEAK,
      (sema) =>
        leak(
          () => sema.acquire(),
          () => sema.drain(),
        ),
      { permits: 3 },
    ],
    [
      'drain waits for a slow holder',
      NOTHING,
      (sema) => (reenter(sema, slowly), awaiting(sema.drain())),
      { permits: 3 },
    ],
    ['it is a signal', NOTHING, (sema) => (acquireTwice(sema), sema.release()), { permits: 0 }],
    [
      'a rate limit is used up',
      NOTHING,
      (_sema, { RateLimit }) => acquireTwice({ acquire: RateLimit(1, { timeUnit: LONG }) }),
    ],
  ],
);

const fastq = surfaces(
  (exports, { callbacks }) =>
    callbacks ? defaultOf(exports)((task, done) => task(done), 1) : defaultOf(exports).promise((task) => task(), 1),
  [
    ['a worker awaits push', DEADLOCK, (queue) => queue.push(() => queue.push(nothing))],
    [
      'a queued worker awaits unshift',
      DEADLOCK,
      (queue) => (queue.push(tick), queue.push(() => queue.unshift(nothing))),
    ],
    ['a worker awaits drained', DEADLOCK, (queue) => queue.push(() => queue.drained())],
    ['a worker pushes without awaiting', NOTHING, (queue) => queue.push(() => (queue.push(nothing), slowly()))],
    ['it is paused', NOTHING, (queue) => (queue.pause(), awaiting(queue.push(nothing)))],
    [
      'an awaited task is killed',
      DISCARDED,
      (queue) => (queue.push(slowly), thenCall(queue.push(nothing), () => queue.kill())),
    ],
    [
      'an unawaited task is killed',
      NOTHING,
      (queue) => (queue.push(slowly), queue.push(nothing), queue.killAndDrain()),
    ],
    [
      'a worker waits for a callback before done',
      SUSPECTED,
      (queue) => queue.push((done) => queue.push((inner) => inner(), done)),
      { callbacks: true },
    ],
    [
      'tasks are aborted',
      NOTHING,
      (queue) => (queue.push(slowly), awaiting(queue.push(nothing)).catch(nothing), queue.abort()),
      { from: '1.20' },
    ],
    ['done is skipped', LEAK, (queue) => (queue.push(() => {}), queue.push((done) => done())), { callbacks: true }],
  ],
);

const genericPool = surfaces(
  (exports, { create = items.create, ...options }) =>
    defaultOf(exports).createPool({ ...items, create }, { max: 1, ...options }),
  [
    ['acquire is nested', DEADLOCK, (pool) => reenter(pool)],
    ['use is nested', DEADLOCK, (pool) => pool.use(() => pool.use(nothing))],
    ['use is slow', NOTHING, (pool) => (pool.use(slowly), pool.use(nothing))],
    ['a borrower awaits drain', DEADLOCK, (pool) => pool.use(() => pool.drain()), { max: 3 }],
    ['a borrower throws', LEAK, (pool) => leak(() => pool.acquire())],
    [
      'use keeps the item when its function throws at once',
      LEAK,
      (pool) => (pool.use(() => JSON.parse('')).catch(nothing), pool.use(nothing)),
    ],
    ['acquiring has a timeout', SUSPECTED, (pool) => reenter(pool), { acquireTimeoutMillis: LONG }],
    ['the factory is at work', NOTHING, (pool) => awaiting(pool.acquire()), { create: slowly }],
    [
      'an item is destroyed',
      NOTHING,
      async (pool) => (await pool.destroy(await pool.acquire()), await pool.use(slowly)),
    ],
  ],
);

const promising = (pool) => ({ acquire: () => pool.acquire().promise });
const tarn = surfaces(
  ({ Pool }, options) => new Pool({ ...items, min: 0, max: 1, ...options }),
  [
    ['acquire is nested', SUSPECTED, (pool) => reenter(promising(pool)).catch(nothing)],
    ['a borrower awaits destroy', DEADLOCK, (pool) => reenter(promising(pool), () => pool.destroy()), { max: 3 }],
    ['a borrower throws', LEAK, (pool) => leak(promising(pool).acquire).catch(nothing)],
    [
      'a borrower of an idle item throws',
      LEAK,
      async (pool) => (pool.release(await pool.acquire().promise), leak(promising(pool).acquire).catch(nothing)),
    ],
    ['acquiring has a timeout', SUSPECTED, (pool) => reenter(promising(pool)), { acquireTimeoutMillis: LONG }],
    [
      'a request is aborted',
      NOTHING,
      (pool) =>
        reenter(promising(pool), () => {
          const pending = pool.acquire();
          pending.abort();
          return pending.promise.catch(slowly);
        }),
    ],
  ],
);

export const SURFACES = {
  'p-queue': pQueue,
  'p-limit': pLimit,
  'async-mutex': asyncMutex,
  'async-lock': asyncLock,
  'async-sema': asyncSema,
  fastq,
  'generic-pool': genericPool,
  tarn,
};
