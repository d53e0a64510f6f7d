import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { describe, expect, test, vi } from 'vitest';
import { pin, select, sleep, spawn, TaskSet, timeout, wait, yieldNow } from '../../dist/index.js';
import { after, clock, errorOf, failAfter, logged, play, refusal } from './support.js';

describe('a task', () => {
  test('first runs when its spawner waits, and outlives it', () => {
    const log = [];
    play(function* () {
      spawn(function* () {
        log.push('child');
        log.push(yield* after(10, 'child again'));
      });
      log.push('parent');
    });
    expect(log).toEqual(['parent', 'child', 'child again']);
  });

  test('gives its result or its error to every join, early or late', () =>
    play(function* () {
      const error = new Error('failed');
      const [good, bad] = [spawn(after(5, 'done')), spawn(failAfter(1, error))];
      expect([yield* good, yield* good, good.isFinished]).toEqual(['done', 'done', true]);
      expect(yield* errorOf(bad)).toBe(error);
    }));

  test('runs on when a join is cancelled, unless it is abortOnDrop', () =>
    play(function* () {
      const task = spawn(sleep(100), { name: 'slow' });
      yield* select({ task, timer: sleep(1) });
      expect(task.isFinished).toBe(false);
      yield* select({ task: task.abortOnDrop(), timer: sleep(1) });
      expect(yield* errorOf(task)).toEqual(refusal('ABORTED', 'task "slow"'));
    }));

  test('is dropped at once by an abort, inside out and then its pins', () =>
    play(function* () {
      const log = [];
      const task = spawn(function* () {
        const pinned = pin(logged(log, 'pin', sleep(100)));
        yield* logged(log, 'outer', select({ pinned, arm: logged(log, 'inner', sleep(100)) }));
      });
      yield* sleep(1);
      task.abort('enough');
      expect(log).toEqual(['inner', 'outer', 'pin']);
      expect((yield* errorOf(task)).cause).toBe('enough');
    }));

  test('that aborts itself stops at its next wait', () =>
    play(function* () {
      const log = [];
      const task = spawn(function* () {
        task.abort();
        log.push('before');
        yield* logged(log, 'cleanup', sleep(1));
        log.push('after');
      });
      expect(yield* errorOf(task)).toEqual(refusal('ABORTED'));
      expect(log).toEqual(['before', 'cleanup']);
    }));

  test('is aborted by its signal, and leaves no listener on it', () =>
    play(function* () {
      const controller = new AbortController();
      const { signal } = controller;
      yield* spawn(sleep(1), { signal });
      expect(getEventListeners(signal, 'abort')).toEqual([]);
      const task = spawn(sleep(100), { signal });
      controller.abort('stop');
      expect((yield* errorOf(task)).cause).toBe('stop');
      expect(spawn(sleep(1), { signal }).isFinished).toBe(true);
    }));
});

describe('a task set', () => {
  test('gives outcomes as tasks finish, and skips aborted ones', () =>
    play(function* () {
      const tasks = new TaskSet();
      tasks.spawn(after(30, 'slow'));
      tasks.spawn(failAfter(20, 'failed'));
      tasks.spawn(after(10, 'quick'));
      tasks.spawn(after(5, 'aborted')).abort();
      expect(tasks.size).toBe(3);
      expect((yield* tasks.next()).value).toBe('quick');
      expect(yield* errorOf(tasks.next())).toBe('failed');
      yield* errorOf(timeout(1, tasks.next()));
      expect([(yield* tasks.next()).value, (yield* tasks.next()).done, clock()]).toEqual(['slow', true, 30]);
    }));

  test('aborts its tasks when it is disposed of', () =>
    play(function* () {
      const tasks = new TaskSet();
      const task = tasks.spawn(sleep(100));
      tasks[Symbol.dispose]();
      expect([task.isFinished, tasks.size]).toEqual([true, 0]);
    }));
});

describe("on Node's event loop", () => {
  test('async code awaits a task through its promise, and neither a task nor a pin is thenable', async () => {
    const task = spawn(after(1, 'done'));
    for (const handle of [task, pin(sleep(1))]) expect(handle).not.toHaveProperty('then');
    expect(await task.promise).toBe('done');
    await expect(spawn(failAfter(1, new Error('failed'))).promise).rejects.toThrow('failed');
  });

  test('a task set keeps an error until it is read, with no spawner to wait for', async () => {
    const tasks = new TaskSet();
    tasks.spawn(failAfter(0, new Error('kept')));
    await spawn(sleep(10)).promise;
    await expect(spawn(tasks.next()).promise).rejects.toThrow('kept');
  });

  test('a task keeps its AsyncLocalStorage context, in its cleanup too', async () => {
    const storage = new AsyncLocalStorage();
    const seen = [];
    function* visit(ms) {
      try {
        yield* sleep(ms);
        yield* wait(Promise.resolve());
      } finally {
        seen.push(storage.getStore());
      }
    }
    const [first, second] = [storage.run('a', spawn, visit(1)), storage.run('b', spawn, visit(60_000))];
    await first.promise;
    storage.run('c', () => second.abort());
    expect(seen).toEqual(['a', 'b']);
  });

  test.each([
    ['yields', () => yieldNow()],
    ['waits for settled promises', () => wait(Promise.resolve())],
    ['only meets ready futures', () => select({ ready: after(0), now: (function* () {})() })],
  ])('a task that %s lets timers run', async (_, step) => {
    let hasFired = false;
    setTimeout(() => (hasFired = true), 1);
    await spawn(function* () {
      while (!hasFired) yield* step();
    }).promise;
    expect(hasFired).toBe(true);
  });

  test('sleep follows fake timers, for longer than one Node timer can last', async () => {
    vi.useFakeTimers();
    try {
      const task = spawn(sleep(2 ** 32));
      await vi.advanceTimersByTimeAsync(0);
      await vi.advanceTimersByTimeAsync(2 ** 32 - 1);
      expect(task.isFinished).toBe(false);
      await vi.advanceTimersByTimeAsync(1);
      await task.promise;
    } finally {
      vi.useRealTimers();
    }
  });
});

test('waits for one promise, dropped or not, leave one reaction on it', async () => {
  let resolve;
  const promise = new Promise((settle) => (resolve = settle));
  const then = vi.spyOn(promise, 'then');
  const waiters = [spawn(wait(promise)), spawn(wait(() => promise))];
  await spawn(function* () {
    for (let turn = 0; turn < 100; turn++) {
      yield* select({ polled: wait(promise), timer: yieldNow() });
      yield* select({ ready: function* () {}, unreached: wait(promise) });
    }
  }).promise;
  resolve('value');
  expect(await Promise.all(waiters.map((task) => task.promise))).toEqual(['value', 'value']);
  expect(then).toHaveBeenCalledOnce();
});
