import { Writable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import * as api from '../../dist/index.js';
import { after, clock, errorOf, failAfter, play, refusal } from './support.js';

const { RobustMutex, select, sleep, spawn, timeout } = api;

describe('RobustMutex', () => {
  function* slowly(data) {
    data.half = true;
    yield* sleep(10);
    data.half = false;
  }

  function* update(mutex) {
    yield* (yield* mutex.lock()).performFuture(slowly);
  }

  test('runs one action for each permit, and is not poisoned by a cancelled wait for the lock', () =>
    play(function* () {
      const mutex = new RobustMutex({ half: false });
      spawn(update(mutex));
      yield* sleep(1);
      yield* errorOf(timeout(1, update(mutex)));
      const permit = yield* mutex.lock();
      expect([permit.perform((data) => data.half), clock()]).toEqual([false, 10]);
      expect(() => permit.perform(() => {})).toThrow(refusal('ALREADY_RELEASED'));
    }));

  test('is poisoned by a cancellation, for those already waiting too, until it is recovered', () =>
    play(function* () {
      const mutex = new RobustMutex({ half: false }, { name: 'state' });
      const waiter = spawn(errorOf(mutex.lock()));
      yield* errorOf(timeout(1, update(mutex)));
      expect(yield* waiter).toEqual(refusal('POISONED', 'mutex "state"'));
      (yield* mutex.recover()).release();
      expect(mutex.poisonedBy).toBe('cancellation');
      expect((yield* mutex.recover()).perform((data) => data.half)).toBe(true);
      expect(mutex.poisonedBy).toBeUndefined();
    }));

  test('is poisoned by a throw, which it keeps as the cause', () => {
    const mutex = new RobustMutex({});
    const cause = new Error('failed');
    const fail = () => {
      throw cause;
    };
    expect(() => mutex.tryLock().perform(fail)).toThrow(cause);
    expect(() => mutex.tryLock()).toThrow(expect.objectContaining({ poisonedBy: 'throw', cause }));
  });

  test('refuses an action that would use the data after its release', () => {
    expect(() => new RobustMutex({}).tryLock().perform(slowly)).toThrow(refusal('INVALID_ARGUMENT', 'performFuture()'));
  });
});

test('a cancel channel delivers the first message, and says when the work has stopped', () =>
  play(function* () {
    const { sender, receiver } = api.cancelChannel();
    const worker = spawn(function* () {
      const message = yield* receiver.recv();
      yield* sleep(10);
      receiver.close();
      return message;
    });
    expect([sender.cancel('first'), sender.cancel('second'), receiver.isCancelled]).toEqual([true, false, true]);
    yield* sender.stopped();
    expect([clock(), yield* worker]).toEqual([10, 'first']);
  }));

describe('the then-try family runs everything, and then throws the first error', () => {
  const times = [30, 10, 20];
  const act = (ms) => (ms === 30 ? after(ms) : failAfter(ms, ms));

  test.each([
    ['joinThenTry', () => api.joinThenTry(times.map(act)), 30],
    ['forEachThenTry', () => api.forEachThenTry(times, act), 60],
    ['forEachConcurrentThenTry', () => api.forEachConcurrentThenTry(times, 2, act), 30],
    [
      'the same, from a stream',
      () => api.forEachConcurrentThenTry(api.ordered(times.map((ms) => after(1, ms))), Infinity, act),
      31,
    ],
    ['collectThenTry', () => api.collectThenTry(api.unordered(times.map(act))), 30],
  ])('%s', (_, make, endsAt) =>
    play(function* () {
      expect([yield* errorOf(make()), clock()]).toEqual([10, endsAt]);
    }),
  );

  test('but stops reading a stream that was dropped', () =>
    play(function* () {
      const stream = api.unordered();
      stream.drop();
      expect(yield* errorOf(api.collectThenTry(stream))).toEqual(refusal('DROPPED'));
    }));
});

describe('a Writable', () => {
  function slowSink() {
    const chunks = [];
    const write = (chunk, _, done) => setImmediate(() => (chunks.push(chunk), done()));
    return { chunks, sink: new Writable({ highWaterMark: 8, write }) };
  }

  test('gets every byte once from a writeAll that is cancelled again and again', async () => {
    const { chunks, sink } = slowSink();
    const data = Buffer.from(Array.from({ length: 20_000 }, (_, index) => index % 251));
    const writing = api.writeAll(sink, data);
    let cancellations = 0;
    await spawn(function* () {
      const turn = () => api.wait(() => new Promise(setImmediate));
      while ((yield* select({ writing, turn })).key === 'turn') cancellations++;
    }).promise;
    expect(cancellations).toBeGreaterThan(5);
    expect([Buffer.concat(chunks).equals(data), writing.remaining, sink.listenerCount('drain')]).toEqual([true, 0, 0]);
  });

  test('is reserved only when it has room', async () => {
    const { chunks, sink } = slowSink();
    await spawn(function* () {
      (yield* api.reserveWrite(sink)).write('more than eight bytes');
      yield* api.reserveWrite(sink);
    }).promise;
    expect(chunks).toHaveLength(1);
  });

  test('passes on its error, and refuses a write after its end', async () => {
    const broken = new Writable({ write: (_chunk, _encoding, done) => setImmediate(done, new Error('disk full')) });
    await expect(spawn(api.writeAll(broken, 'text')).promise).rejects.toThrow('disk full');
    await expect(spawn(api.reserveWrite(slowSink().sink.end())).promise).rejects.toEqual(refusal('CLOSED'));
  });
});
