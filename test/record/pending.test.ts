import { EventEmitter, once } from 'node:events';
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { pendingOf } from '../../dist/diagnose/pending.js';
import { noteUnlocated } from '../../dist/record/late-awaits.js';
import { setOwnerSource } from '../../dist/core/entries.js';
import { recordLines, startRecorder } from '../../dist/record/watching.js';
import { takeFacts } from '../../dist/snapshot/take-facts.js';
import { catchUpWithAwaits } from '../../dist/snapshot/record/waits.js';

startRecorder();
let stop;
beforeEach(() => void (stop = recordLines()));
afterEach(() => stop());

const never = () => new Promise(() => {});

/** Each await that passes through a function called `outer`, as its count, its label and the functions on its stack. */
async function awaitsOf(outer, options?) {
  void outer();
  await turn();
  return pendingOf(takeFacts(options))
    .map(({ count, label, stack }) => [count, label, [...new Set(stack.flatMap((frame) => frame.function ?? []))]])
    .filter(([, , functions]) => functions.includes('outer'));
}

test('an await stack crosses returned promises, handlers, combinators and generators', async () => {
  async function leaf() {
    await never();
  }
  async function* rows() {
    yield 1;
    await leaf().finally(() => {});
  }
  async function reads() {
    for await (const row of rows()) void row;
  }
  async function returns() {
    return reads();
  }
  async function outer() {
    await null;
    await Promise.all([1, { then: (resolve) => resolve() }, Promise.resolve().then(returns)]);
  }
  expect(await awaitsOf(outer)).toEqual([[1, 'a new Promise', ['leaf', 'rows', 'reads', 'returns', 'outer']]]);
});

test('calls of one function are told apart, and equal ones are counted', async () => {
  const emitter = new EventEmitter().setMaxListeners(0);
  async function inner(event) {
    await once(emitter, event);
  }
  async function outer() {
    await Promise.all([...Array(30).fill('a'), 'b', 'c'].map(inner));
  }
  process.nextTick(() => emitter.emit('c'));
  expect(await awaitsOf(outer)).toEqual([
    [30, 'an event, "a"', ['inner', 'outer']],
    [1, 'an event, "b"', ['inner', 'outer']],
  ]);
});

test('every function that awaits a shared promise has the whole stack, and a handler on the side has none', async () => {
  async function init() {
    await never();
  }
  const shared = init();
  shared.catch(() => {});
  async function one() {
    await shared;
  }
  async function outer() {
    void one();
    await shared;
  }
  expect(await awaitsOf(outer)).toEqual([[1, 'a new Promise', ['init', 'outer']]]);
  expect(pendingOf(takeFacts()).filter(({ stack }) => stack[0]?.function === 'init')).toHaveLength(2);
});

test('the loser of a race no longer holds up its caller', async () => {
  async function outer() {
    await Promise.race([never(), Promise.resolve()]);
  }
  expect(await awaitsOf(outer)).toEqual([]);
});

test('a thenable that passes a promise on leads to that promise', async () => {
  async function query() {
    await never();
  }
  async function outer() {
    const builder = { then: (resolve, reject) => query().then(resolve, reject) };
    await builder;
  }
  expect(await awaitsOf(outer)).toEqual([[1, 'a new Promise', ['query', 'then', 'outer']]]);
});

test('a timer is the bottom of a sleep, and only the time-out of an event', async () => {
  const stopper = new AbortController();
  const emitter = new EventEmitter();
  async function outer() {
    const late = new Promise((resolve) => {
      setTimeout(resolve, 60_000).unref();
      emitter.once('late', resolve);
    });
    await Promise.all([late, sleep(120_000, 0, stopper).catch(() => {})]);
  }
  const labels = (await awaitsOf(outer)).map(([, label]) => label);
  stopper.abort();
  expect(labels).toEqual(['an event, "late"', 'a timer of 2m']);
});

test('a promise that only native code can settle is a bottom too', async () => {
  const cell = new Int32Array(new SharedArrayBuffer(4));
  async function outer() {
    await Promise.all([Atomics.waitAsync(cell, 0, 0).value, Promise.race([])]);
  }
  const labels = (await awaitsOf(outer)).map(([, label]) => label);
  Atomics.notify(cell, 0);
  expect(labels.toSorted()).toEqual(['the built-in race()', 'the built-in waitAsync()']);
});

test("a generator's return() that is queued behind its next() is a wait of its own", async () => {
  async function* rows() {
    yield await never();
  }
  async function outer() {
    const iterator = rows();
    void iterator.next();
    await iterator.return();
  }
  expect(await awaitsOf(outer)).toEqual([[1, 'the built-in return()', ['outer']]]);
});

test('an owner has only the waits that it began', async () => {
  async function outer() {
    await never();
  }
  setOwnerSource(() => 'one test');
  try {
    expect(await awaitsOf(outer, { owner: 'another' })).toEqual([]);
    expect(await awaitsOf(outer, { owner: 'one test' })).toEqual([[2, 'a new Promise', ['outer']]]);
  } finally {
    setOwnerSource(undefined);
  }
});

test('an await that could not be recorded is asked of V8, and is forgotten once it ends', async () => {
  stop();
  let finish;
  const promise = new Promise((resolve) => (finish = resolve));
  async function outer() {
    await promise;
  }
  void outer();
  stop = recordLines();
  noteUnlocated(promise);
  catchUpWithAwaits();
  expect(await awaitsOf(() => {})).toEqual([[1, 'a promise', ['outer']]]);
  expect(await awaitsOf(finish)).toEqual([]);
});
