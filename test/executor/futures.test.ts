import { EventEmitter, getEventListeners } from 'node:events';
import { describe, expect, test } from 'vitest';
import {
  aborted,
  interval,
  join,
  leaf,
  Mutex,
  pin,
  select,
  sleep,
  spawn,
  timeout,
  tryJoin,
  wait,
} from '../../dist/index.js';
import { after, clock, errorOf, failAfter, logged, play, refusal } from './support.js';

describe('select', () => {
  test('prefers the earlier key, and skips disabled arms', () =>
    play(function* () {
      const [first, second] = [spawn(after(1, 1)), spawn(after(1, 2))];
      yield* sleep(5);
      expect(yield* select({ off: false, none: undefined, second, first })).toEqual({ key: 'second', value: 2 });
    }));

  test('drops the losers that it owns, even when the winner throws, and only borrows a pin', () =>
    play(function* () {
      const log = [];
      const pinned = pin(logged(log, 'pin', after(10, 'kept')));
      const race = select({ pinned, owned: logged(log, 'owned', sleep(10)), bad: failAfter(1, 'failed') });
      expect(yield* errorOf(race)).toBe('failed');
      expect(log).toEqual(['owned']);
      expect([yield* pinned, clock()]).toEqual(['kept', 10]);
    }));
});

describe('a pin', () => {
  test('shows its state, and keeps its result through a drop', () =>
    play(function* () {
      const pinned = pin(after(10, 'done'));
      expect(pinned.state).toBe('unstarted');
      yield* select({ pinned, timer: sleep(1) });
      expect(pinned.state).toBe('waiting');
      // eslint-disable-next-line futurelock/poll-them-all -- it is left woken on purpose
      yield* sleep(20);
      expect(pinned.state).toBe('woken');
      yield* pinned;
      pinned.drop();
      expect([pinned.state, yield* pinned]).toEqual(['finished', 'done']);
    }));

  test('is dropped when its task ends, unless it was spawned', () =>
    play(function* () {
      const [left, task] = yield* spawn(function* () {
        return [pin(sleep(10)), spawn(pin(after(10, 'moved')))];
      });
      expect([left.state, yield* task]).toEqual(['dropped', 'moved']);
    }));

  test('fails the future that is waiting for it when it is dropped', () =>
    play(function* () {
      const pinned = pin(sleep(100));
      const waiter = spawn(errorOf(pinned));
      yield* sleep(1);
      pinned.drop();
      expect(yield* waiter).toEqual(refusal('DROPPED'));
    }));
});

describe('timeout', () => {
  test('gives the result in time, and otherwise drops the future', () =>
    play(function* () {
      const log = [];
      expect(yield* timeout(10, after(5, 'done'))).toBe('done');
      expect(yield* errorOf(timeout(10, logged(log, 'dropped', sleep(50))))).toEqual(refusal('TIMEOUT', '10 ms'));
      expect([log, clock()]).toEqual([['dropped'], 15]);
    }));
});

describe('joins', () => {
  test('give results in order, from any iterable', () =>
    play(function* () {
      expect(yield* join(new Set([after(20, 'a'), after(10, 'b')]))).toEqual(['a', 'b']);
      expect([yield* tryJoin([]), clock()]).toEqual([[], 20]);
    }));

  test('join cancels nothing and loses no error', () =>
    play(function* () {
      expect(yield* errorOf(join([failAfter(1, 'only'), sleep(10)]))).toBe('only');
      expect(clock()).toBe(10);
      expect((yield* errorOf(join([failAfter(2, 'b'), failAfter(1, 'a')]))).errors).toEqual(['a', 'b']);
    }));

  test('tryJoin drops the others at the first error', () =>
    play(function* () {
      const log = [];
      expect(yield* errorOf(tryJoin([logged(log, 'dropped', sleep(10)), failAfter(1, 'failed')]))).toBe('failed');
      expect([log, clock()]).toEqual([['dropped'], 1]);
    }));

  test('release a guard that a finished branch can no longer deliver', () =>
    play(function* () {
      const [free, taken] = [new Mutex(), new Mutex()];
      taken.tryLock();
      yield* errorOf(timeout(5, join([free.lock(), taken.lock()])));
      expect(free.isLocked).toBe(false);
    }));
});

describe('interval', () => {
  test.each([
    ['burst', [0, 35, 35, 35, 40]],
    ['delay', [0, 35, 45, 55, 65]],
    ['skip', [0, 35, 40, 50, 60]],
  ])('makes up for missed ticks by %s', (missed, expected) =>
    play(function* () {
      const ticks = interval(10, { missed });
      const times = [];
      while (times.length < expected.length) {
        yield* ticks.tick();
        if (times.push(clock()) === 1) yield* sleep(35);
      }
      expect(times).toEqual(expected);
    }),
  );

  test('keeps its time through a cancelled tick, and moves it on reset', () =>
    play(function* () {
      const ticks = interval(10);
      yield* ticks.tick();
      yield* select({ tick: ticks.tick(), timer: sleep(4) });
      yield* ticks.tick();
      expect(clock()).toBe(10);
      yield* sleep(3);
      ticks.reset();
      yield* ticks.tick();
      expect(clock()).toBe(23);
    }));
});

describe('bridges', () => {
  test('wait gives the outcome of a promise, and aborts the signal only when it is dropped', async () => {
    const signals = [];
    const start = (promise) => (signal) => (signals.push(signal), promise);
    await spawn(function* () {
      expect(yield* wait(start(Promise.resolve('value')))).toBe('value');
      expect(yield* errorOf(wait(Promise.reject('failed')))).toBe('failed');
      yield* select({ never: wait(start(new Promise(() => {}))), timer: sleep(1) });
    }).promise;
    expect(signals.map((signal) => signal.aborted)).toEqual([false, true]);
  });

  test('aborted gives the reason, and leaves no listener', () =>
    play(function* () {
      const controller = new AbortController();
      yield* select({ abort: aborted(controller.signal), timer: sleep(1) });
      expect(getEventListeners(controller.signal, 'abort')).toEqual([]);
      const waiter = spawn(aborted(controller.signal));
      yield* sleep(1);
      controller.abort('stop');
      expect(yield* waiter).toBe('stop');
    }));

  test('a leaf is woken by its callback, and cleaned up once however it ends', () =>
    play(function* () {
      const bell = new EventEmitter();
      let [rings, cleanups] = [0, 0];
      const rung = () =>
        leaf({
          poll: (wake) => (rings > 0 ? { value: rings } : void bell.once('ring', wake)),
          cleanup: () => void cleanups++,
        });
      yield* select({ rung: rung(), timer: sleep(1) });
      const waiter = spawn(rung());
      yield* sleep(1);
      bell.emit('ring', rings++);
      expect([yield* waiter, cleanups]).toEqual([1, 2]);
    }));
});
