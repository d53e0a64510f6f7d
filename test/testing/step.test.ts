import { Mutex, sleep, spawn } from 'futurelock';
import { step, virtualNow } from 'futurelock/testing';
import { expect, test } from 'vitest';
import { placesIn } from './support.js';

const at = placesIn(import.meta.url);

test('a waiter is pending, then woken by a release, then ready', () => {
  const lock = new Mutex();
  const guard = step(lock.lock()).assertReady();
  const waiter = step(lock.lock());
  waiter.assertPending();
  waiter.assertNotWoken();
  guard.release();
  waiter.assertWoken();
  expect(lock.isLocked).toBe(true);
  waiter.assertReady().release();
  expect(lock.isLocked).toBe(false);
});

test('advance fires timers and runs spawned tasks, but does not poll', () => {
  const log = [];
  const future = step(function* () {
    yield* spawn(sleep(1000));
    log.push(virtualNow());
    return 'done';
  });
  expect(future.poll()).toEqual({ ready: false });
  future.advance(999);
  expect(future.isWoken).toBe(false);
  future.advance(6);
  expect([future.isWoken, log]).toEqual([true, []]);
  expect([future.poll(), log]).toEqual([{ ready: true, value: 'done' }, [1005]]);
});

test('a failed assertion says what the future is doing', () => {
  const future = step(function* () {
    yield* sleep(1); // sleeps
  });
  expect(() => future.assertNotWoken()).toThrow('to be asleep, but it has yet to be polled');
  expect(() => future.assertReady()).toThrow(new RegExp(`to be ready, but it is waiting at .*${at('sleeps')}`));
  expect(() => future.assertWoken()).toThrow('to be woken, but it is waiting');
  future.advance(1);
  expect(() => future.assertPending()).toThrow('to be pending, but it has finished');
});

test('a poll throws what the future throws', () => {
  const future = step(function* () {
    throw new RangeError('own');
  });
  expect(() => future.poll()).toThrow(RangeError);
});

test('a drop hands a granted lock on, and throws what the cleanup throws', () => {
  const lock = new Mutex();
  const guard = lock.tryLock();
  const [first, second] = [step(lock.lock()), step(lock.lock())];
  for (const waiter of [first, second]) waiter.assertPending();
  guard.release();
  first.drop();
  second.assertWoken();
  expect(() => first.poll()).toThrow('it was dropped');

  const careless = step(function* () {
    try {
      yield* sleep(1);
    } finally {
      yield* sleep(1);
    }
  });
  careless.assertPending();
  expect(() => careless.drop()).toThrow(expect.objectContaining({ code: 'ERR_FUTURELOCK_WAIT_IN_CLEANUP' }));
});
