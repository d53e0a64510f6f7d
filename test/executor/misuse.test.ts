import { describe, expect, test } from 'vitest';
import * as api from '../../dist/index.js';
import { after, errorOf, logged, play, refusal } from './support.js';

const { channel, Mutex, pin, select, Semaphore, sleep, spawn } = api;
const named = { name: 'jobs' };

test.each([
  [() => channel(0, named), 'channel "jobs" must be a whole number, 1 or more, but got 0'],
  [() => channel(1.5), 'got 1.5'],
  [() => new Semaphore(-1, named), 'semaphore "jobs"'],
  [() => new Semaphore(2, named).acquire(3), 'semaphore "jobs" must be a whole number from 0 to its capacity of 2'],
  [() => new Semaphore(2).tryAcquire(NaN), 'got NaN'],
  [() => new Semaphore(2).addPermits(-1), 'got -1'],
  [() => sleep(-1), 'sleep()'],
  [() => sleep('5'), 'got a string'],
  [() => api.timeout(Infinity, sleep(1)), 'timeout()'],
  [() => api.interval(0, named), 'interval "jobs"'],
  [() => api.interval(1, { missed: 'never' }), 'burst or delay or skip'],
  [() => api.buffered([], 0, named), 'stream "jobs"'],
  [() => api.join(sleep(1)), 'an array'],
  [() => select([sleep(1)]), 'an object'],
  [() => api.wait(sleep(1)), 'needs only yield*'],
  [() => new Mutex('jobs'), '{ name:'],
  [() => new Mutex({ nmae: 'jobs' }), 'no option "nmae"'],
  [() => spawn(sleep(1), { signal: {} }), 'AbortSignal'],
])('%s is refused', (action, message) => {
  expect(action).toThrow(refusal('INVALID_ARGUMENT', message));
});

test('a select with no enabled arm names its arms', () => {
  expect(() => select({ job: false, timer: null })).toThrow(refusal('NO_ARMS', 'job, timer'));
});

test.each([
  ['an async function', async () => {}, 'generator function'],
  ['a promise', Promise.resolve(), 'wait()'],
  ['an async generator', (async function* () {})(), 'fromAsyncIterable()'],
  ['an array', [], 'got an array'],
])('%s is not a future', (_, value, message) => {
  for (const take of [spawn, pin, (arm) => select({ arm })]) {
    expect(() => take(value)).toThrow(refusal('NOT_A_FUTURE', message));
  }
});

test('a join of loose futures asks for an array', () =>
  play(function* () {
    expect(() => api.join(after(1), after(2))).toThrow(refusal('NOT_A_FUTURE', 'in one array'));
  }));

test('awaiting a future says how to run it', async () => {
  await expect(async () => void (await sleep(1))).rejects.toEqual(refusal('OUTSIDE_TASK', 'toPromise(future)'));
});

test('yield without its star fails the future, and runs its cleanup', () => {
  const log = [];
  const mistaken = function* () {
    yield sleep(1);
  };
  expect(() => play(logged(log, 'cleanup', mistaken()))).toThrow(refusal('BARE_YIELD', 'yield*'));
  expect(log).toEqual(['cleanup']);
});

test("releasing twice throws, and does not free the next holder's lock", () => {
  const mutex = new Mutex(named);
  const guard = mutex.tryLock();
  guard.release();
  mutex.tryLock();
  expect(() => guard.release()).toThrow(refusal('ALREADY_RELEASED', 'mutex "jobs"'));
  expect(mutex.isLocked).toBe(true);
});

test.each([
  ['generator', () => after(10)],
  ['built-in future', () => sleep(10)],
])('a %s that was taken cannot be used again', (_, make) =>
  play(function* () {
    const future = make();
    yield* select({ future, timer: sleep(1) });
    for (const take of [spawn, pin, (arm) => select({ arm })]) {
      expect(() => take(future)).toThrow(refusal('FUTURE_REUSED', 'pin()'));
    }
    expect(yield* errorOf(future)).toEqual(refusal('FUTURE_REUSED'));
  }),
);

test('a pin cannot be polled once dropped, or from two places at once', () =>
  play(function* () {
    const pinned = pin(sleep(10), named);
    expect(yield* errorOf(select({ one: pinned, two: pinned }))).toEqual(refusal('ALREADY_POLLED', 'pin "jobs"'));
    pinned.drop();
    expect(yield* errorOf(pinned)).toEqual(refusal('DROPPED', 'pin "jobs"'));
  }));

describe('a wait in a finally block, during a drop', () => {
  function* waitsInCleanup(log, mutex) {
    try {
      yield* sleep(100);
    } finally {
      yield* mutex.lock();
      log.push('rest of the block');
    }
  }

  function* careless(log, mutex) {
    try {
      yield* select({ inner: waitsInCleanup(log, mutex) });
    } catch {
      log.push('caught');
    } finally {
      log.push('outer');
    }
    log.push('carried on');
  }

  test('is reported at its line, runs the outer blocks and nothing else, and leaves no waiter', () =>
    play(function* () {
      const [log, mutex] = [[], new Mutex()];
      const guard = mutex.tryLock();
      const error = yield* errorOf(select({ loser: careless(log, mutex), timer: sleep(1) }));
      expect(error).toEqual(refusal('WAIT_IN_CLEANUP', 'defer()'));
      expect(error.stack).toContain('waitsInCleanup');
      guard.release();
      expect([log, mutex.isLocked]).toEqual([['outer'], false]);
    }));

  test('fails an aborted task', () =>
    play(function* () {
      const mutex = new Mutex();
      mutex.tryLock();
      const task = spawn(waitsInCleanup([], mutex));
      yield* sleep(1);
      task.abort();
      expect(yield* errorOf(task)).toEqual(refusal('WAIT_IN_CLEANUP'));
    }));
});
