import { describe, expect, test } from 'vitest';
import {
  channel,
  join,
  Mutex,
  Notify,
  oneshot,
  RwLock,
  select,
  Semaphore,
  sleep,
  spawn,
  unboundedChannel,
  watch,
} from '../../dist/index.js';
import { clock, errorOf, holding, play, refusal } from './support.js';

describe('locks', () => {
  test('the try forms work outside a task, and disposing twice is harmless', () => {
    const mutex = new Mutex();
    const guard = mutex.tryLock();
    expect([mutex.isLocked, mutex.tryLock()]).toEqual([true, undefined]);
    guard[Symbol.dispose]();
    guard[Symbol.dispose]();
    expect(mutex.isLocked).toBe(false);
  });

  test('readers share, and a waiting writer keeps later ones out', () =>
    play(function* () {
      const lock = new RwLock();
      const readers = spawn(join([holding(lock.read(), sleep(10)), holding(lock.read(), sleep(10))]));
      const writer = spawn(holding(lock.write(), sleep(10)));
      yield* sleep(1);
      expect([lock.tryRead(), lock.tryWrite()]).toEqual([undefined, undefined]);
      yield* join([readers, writer]);
      expect([clock(), lock.tryWrite()]).toEqual([20, expect.anything()]);
    }));

  test('a semaphore can be a signal', () =>
    play(function* () {
      const signal = new Semaphore(0);
      const waiter = spawn(signal.acquire(2));
      yield* sleep(1);
      signal.addPermits(3);
      (yield* waiter).forget();
      expect([signal.available, signal.tryAcquire(2)]).toEqual([1, undefined]);
    }));

  test('closing a semaphore fails its waiters, and loses no permit', () =>
    play(function* () {
      const semaphore = new Semaphore(3, { name: 'slots' });
      const permit = yield* semaphore.acquire(2);
      const waiter = spawn(errorOf(semaphore.acquire(3)));
      yield* sleep(1);
      semaphore.close();
      permit.release();
      expect(yield* waiter).toEqual(refusal('CLOSED', 'semaphore "slots"'));
      expect(semaphore.available).toBe(3);
      expect(() => semaphore.tryAcquire()).toThrow(refusal('CLOSED'));
    }));

  test('notified sees a notifyWaiters that comes before its first poll', () =>
    play(function* () {
      const notify = new Notify();
      const early = notify.notified();
      notify.notifyWaiters();
      expect((yield* select({ late: notify.notified(), early })).key).toBe('early');
    }));
});

describe('a bounded channel', () => {
  test('has try forms that respect reserved slots', () => {
    const { sender, receiver } = channel(2);
    const permit = sender.tryReserve();
    expect([sender.trySend('a'), sender.trySend('b'), sender.tryReserve()]).toEqual([true, false, undefined]);
    permit.send('c');
    expect([receiver.tryRecv(), receiver.tryRecv(), receiver.tryRecv()]).toEqual(['a', 'c', undefined]);
    expect(sender.available).toBe(2);
  });

  test.each(['sender', 'receiver'])('closed by its %s, returns unsent messages and delivers the rest', (end) =>
    play(function* () {
      const ends = channel(2, { name: 'jobs' });
      const { sender, receiver } = ends;
      yield* sender.send('buffered');
      const permit = yield* sender.reserve();
      const [blocked, closed] = [spawn(errorOf(sender.send('blocked'))), spawn(sender.closed())];
      yield* sleep(1);
      ends[end].close();
      const [error] = yield* join([blocked, closed]);
      expect([error, error.unsent]).toEqual([refusal('CLOSED', 'channel "jobs"'), 'blocked']);
      expect(() => sender.trySend('late')).toThrow(refusal('CLOSED'));
      const received = spawn(join([receiver.recv(), receiver.recv(), receiver.recv()]));
      yield* sleep(1);
      permit.send('reserved');
      expect(yield* received).toEqual(['buffered', 'reserved', undefined]);
    }),
  );

  test('passes a message on when the receiver that was woken for it is dropped', () =>
    play(function* () {
      const { sender, receiver } = channel(1);
      const [first, second] = [spawn(receiver.recv()), spawn(receiver.recv())];
      yield* sleep(1);
      sender.trySend('job');
      first.abort();
      expect(yield* second).toBe('job');
    }));
});

test('an unbounded channel never waits, and async code can read it', async () => {
  const { sender, receiver } = unboundedChannel();
  const messages = [undefined, ...Array(100).keys()];
  for (const message of messages) sender.send(message);
  sender.close();
  expect(() => sender.send(0)).toThrow(refusal('CLOSED'));
  const received = [];
  for await (const message of receiver) received.push(message);
  expect(received).toEqual(messages);
});

test('a oneshot channel carries one value, or says that none will come', () =>
  play(function* () {
    const [used, unused] = [oneshot(), oneshot({ name: 'reply' })];
    used.sender.send('value');
    expect(() => used.sender.send('again')).toThrow(refusal('CLOSED'));
    expect([yield* used.receiver.recv(), used.receiver.tryRecv()]).toEqual(['value', 'value']);
    const waiter = spawn(errorOf(unused.receiver.recv()));
    yield* sleep(1);
    unused.sender.close();
    expect(yield* waiter).toEqual(refusal('CLOSED', 'oneshot channel "reply"'));
  }));

test('a watch channel gives each receiver the latest value, and closes with the last of them', () =>
  play(function* () {
    const { sender, receiver } = watch(0);
    const other = receiver.clone();
    const large = spawn(other.waitFor((value) => value > 2));
    sender.send(1);
    sender.send(2);
    expect([receiver.hasChanged, yield* receiver.changed(), receiver.hasChanged]).toEqual([true, 2, false]);
    yield* sleep(1);
    sender.send(3);
    expect(yield* large).toBe(3);
    other.close();
    expect(sender.isClosed).toBe(false);
    receiver.close();
    yield* sender.closed();
    expect(yield* errorOf(other.changed())).toEqual(refusal('CLOSED'));
  }));
