import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import {
  buffered,
  collectThenTry,
  fromAsyncIterable,
  ordered,
  select,
  sleep,
  spawn,
  unordered,
  wait,
} from '../../dist/index.js';
import { after, clock, errorOf, failAfter, logged, play, refusal } from './support.js';

const delayed = (...times) => times.map((ms) => after(ms, ms));

describe('a stream of futures', () => {
  test.each([
    ['unordered', (futures) => unordered(futures), [10, 20, 30], 30],
    ['unordered with a limit', (futures) => unordered(futures, { limit: 2 }), [10, 30, 20], 30],
    ['ordered', (futures) => ordered(futures), [30, 10, 20], 30],
    ['buffered', (futures) => buffered(futures, 2), [30, 10, 20], 50],
  ])('%s gives its results in its own order', (_, make, results, endsAt) =>
    play(function* () {
      expect([yield* collectThenTry(make(delayed(30, 10, 20))), clock()]).toEqual([results, endsAt]);
    }),
  );

  test('accepts a future while it is being read, and again after it has run out', () =>
    play(function* () {
      const stream = unordered(delayed(100));
      spawn(function* () {
        stream.push(after(5, 'pushed'));
      });
      expect([(yield* stream.next()).value, stream.size]).toEqual(['pushed', 1]);
      expect(yield* collectThenTry(stream)).toEqual([100]);
      stream.push(after(1, 'late'));
      expect((yield* stream.next()).value).toBe('late');
    }));

  test('throws the error of one future, and goes on', () =>
    play(function* () {
      const stream = ordered([failAfter(5, 'failed'), after(1, 'next')]);
      expect([yield* errorOf(stream.next()), (yield* stream.next()).value]).toEqual(['failed', 'next']);
    }));

  test('reads an endless source only as there is room, and a drop closes it and cancels the rest', () =>
    play(function* () {
      const log = [];
      function* endless() {
        try {
          for (let index = 0; ; index++) yield logged(log, index, sleep(10 + index));
        } finally {
          log.push('source');
        }
      }
      const stream = buffered(endless(), 3);
      yield* stream.next();
      stream.drop();
      expect(log).toEqual([0, 1, 2, 'source']);
      expect(yield* errorOf(stream.next())).toEqual(refusal('DROPPED'));
    }));

  test('can be read by for await, which drops it on break', async () => {
    const log = [];
    for await (const value of unordered([after(1, 'first'), logged(log, 'dropped', sleep(60_000))])) {
      log.push(value);
      break;
    }
    expect(log).toEqual(['first', 'dropped']);
  });
});

describe('fromAsyncIterable', () => {
  test('loses no value to a cancelled read', async () => {
    const source = new Readable({ objectMode: true, read() {} });
    const values = await spawn(function* () {
      const stream = fromAsyncIterable(source);
      expect((yield* select({ item: stream.next(), timer: sleep(1) })).key).toBe('timer');
      for (const item of ['a', 'b', null]) source.push(item);
      yield* sleep(1);
      return yield* collectThenTry(stream);
    }).promise;
    expect(values).toEqual(['a', 'b']);
  });

  test('closes the iterator when it is disposed of', async () => {
    let close;
    const closed = new Promise((resolve) => (close = resolve));
    async function* source() {
      try {
        yield* [1, 2];
      } finally {
        close('closed');
      }
    }
    const task = spawn(function* () {
      const stream = fromAsyncIterable(source());
      yield* stream.next();
      stream[Symbol.dispose]();
      return [yield* wait(closed), (yield* stream.next()).done];
    });
    expect(await task.promise).toEqual(['closed', true]);
  });
});
