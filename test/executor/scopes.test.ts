import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from 'vitest';
import { join, Mutex, pin, run, scope, select, sleep, spawn, timeout, wait, yieldNow } from '../../dist/index.js';
import { after, clock, errorOf, failAfter, logged, play, refusal } from './support.js';

const AGES = 1e9;

/** Clean-up that takes `ms`, and then logs. */
const slowly = (log, label, ms = 5) =>
  function* () {
    yield* sleep(ms);
    log.push(`${label} at ${clock()}`);
  };

describe('a scope', () => {
  test("gives its body's result once the children have finished, and then the clean-up, last first", () => {
    const log = [];
    const result = play(
      scope(function* (s) {
        s.defer(slowly(log, 'first'));
        s.spawn(function* () {
          yield* sleep(10);
          s.spawn(slowly(log, 'grandchild'));
        });
        s.defer(slowly(log, 'second'));
        return 'result';
      }),
    );
    expect([result, ...log]).toEqual(['result', 'grandchild at 15', 'second at 20', 'first at 25']);
  });

  test('does nothing until it is polled', () => {
    const log = [];
    play(() => select({ ready: function* () {}, late: scope(() => logged(log, 'ran', sleep(1))) }));
    expect(log).toEqual([]);
  });

  test('throws its first failure, which aborts the rest, and keeps the later ones with it', () =>
    play(function* () {
      const [first, inFinally, inCleanup] = ['first', 'in finally', 'in clean-up'].map((text) => new Error(text));
      const log = [];
      const error = yield* errorOf(
        scope(function* (s) {
          s.defer(slowly(log, 'still runs'));
          s.defer(() => failAfter(1, inCleanup));
          const failing = s.spawn(failAfter(5, first));
          s.defer(() => failing);
          s.spawn(function* () {
            try {
              yield* sleep(AGES);
            } finally {
              log.push(`sibling saw ${s.signal.reason.message}`);
              // eslint-disable-next-line no-unsafe-finally
              throw inFinally;
            }
          });
          yield* logged(log, 'body', sleep(AGES));
        }),
      );
      expect(error).toBe(first);
      expect(error.suppressed).toEqual([inFinally, inCleanup]);
      expect(log).toEqual(['sibling saw first', 'body', 'still runs at 11']);
    }));

  test.for([['text'], [Object.freeze(new Error('frozen'))], [undefined]])(
    'throws an AggregateError if %s cannot carry a later error',
    ([first]) =>
      play(function* () {
        const later = new Error('later');
        const error = yield* errorOf(
          scope(function* (s) {
            s.defer(() => failAfter(1, later));
            throw first;
          }),
        );
        expect(error.errors).toEqual([first, later]);
      }),
  );

  test('does not fail when a child is aborted', () =>
    play(
      scope(function* (s) {
        const controller = new AbortController();
        const children = [s.spawn(sleep(AGES)), s.spawn(sleep(AGES), { signal: controller.signal })];
        yield* sleep(1);
        children[0].abort();
        controller.abort();
        expect(children.map(({ isFinished }) => isFinished)).toEqual([true, true]);
      }),
    ));

  test('aborts its signal before the clean-up, on success too', () => {
    const seen = [];
    play(
      scope(function* (s) {
        const { signal } = s;
        s.defer(() => seen.push(signal.aborted));
        s.spawn(function* () {
          yield* sleep(1);
          seen.push(signal.aborted);
        });
      }),
    );
    expect(seen).toEqual([false, true]);
  });

  test('runs on inside a pin that nobody polls', () =>
    play(function* () {
      const pinned = pin(scope(() => after(5, 'done')));
      yield* select({ pinned, timer: sleep(1) });
      // eslint-disable-next-line futurelock/poll-them-all -- it is left on purpose
      yield* sleep(10);
      expect([yield* pinned, clock()]).toEqual(['done', 11]);
    }));

  test('refuses what comes too late, and bad arguments', () =>
    play(function* () {
      const late = yield* scope(
        function* (s) {
          expect(() => s.defer(sleep(1))).toThrow(refusal('INVALID_ARGUMENT', 'defer()'));
          expect(() => s.spawn(async () => {})).toThrow(refusal('NOT_A_FUTURE'));
          s.defer(() => expect(() => s.spawn(sleep(1))).toThrow(refusal('CLOSED', 'Cannot spawn in scope "job"')));
          return s;
        },
        { name: 'job' },
      );
      expect(() => late.defer(() => {})).toThrow(refusal('CLOSED', 'Cannot defer to scope "job"'));
      expect(() => scope(async () => {})).toThrow(refusal('NOT_A_FUTURE', 'Write a generator function'));
      expect(yield* errorOf(scope(() => 1))).toEqual(refusal('NOT_A_FUTURE', 'The body of scope()'));
    }));

  test('runs each clean-up in the AsyncLocalStorage context of its defer, async functions too', async () => {
    const storage = new AsyncLocalStorage();
    const seen = [];
    const look = async () => seen.push(await storage.getStore());
    const body = function* (s) {
      s.defer(look);
      storage.run('inner', () => s.defer(look));
      storage.run('child', () => s.spawn(sleep(1)));
      yield* wait(look);
    };
    await storage.run('outer', () => spawn(scope(body)).promise);
    expect(seen).toEqual(['outer', 'inner', 'outer']);
  });
});

describe('a scope that is dropped', () => {
  const busy = (log, cleanup = slowly(log, 'cleaned', 20)) =>
    scope(function* (s) {
      s.defer(cleanup);
      s.signal.addEventListener('abort', () => log.push('signal'));
      s.spawn(logged(log, 'child', sleep(AGES)));
      yield* logged(log, 'body', sleep(AGES));
    });

  test('aborts its tasks at once, and the enclosing scope waits for its clean-up before running its own', () => {
    const log = [];
    play(
      scope(function* (s) {
        s.defer(slowly(log, 'outer'));
        yield* errorOf(timeout(5, busy(log)));
        log.push(`timed out at ${clock()}`);
      }),
    );
    expect(log).toEqual(['signal', 'child', 'body', 'timed out at 5', 'cleaned at 25', 'outer at 30']);
  });

  test('finishes the clean-up that it had begun', () => {
    const log = [];
    const cleaning = scope(function* (s) {
      s.defer(slowly(log, 'first', 10));
      s.defer(slowly(log, 'second', 10));
    });
    play(() => select({ cleaning, timer: sleep(5) }));
    expect(log).toEqual(['second at 10', 'first at 20']);
  });

  test('fails the enclosing scope with the error of its clean-up', () =>
    play(function* () {
      const failure = new Error('clean-up');
      const outer = scope(function* () {
        yield* select({ inner: busy([], () => failAfter(1, failure)), timer: sleep(5) });
        yield* sleep(AGES);
      });
      expect([yield* errorOf(outer), clock()]).toEqual([failure, 6]);
    }));

  test('releases a guard that its body had returned', () =>
    play(function* () {
      const lock = new Mutex();
      const locking = scope(function* (s) {
        s.spawn(sleep(AGES));
        return yield* lock.lock();
      });
      yield* errorOf(timeout(1, locking));
      expect(lock.isLocked).toBe(false);
    }));

  test('keeps run() waiting, from a task that was spawned outside any scope too', async () => {
    const log = [];
    const result = await run(function* () {
      const task = spawn(busy(log, () => logged(log, 'cleaned', sleep(10))));
      yield* yieldNow();
      task.abort();
      expect(task.isFinished).toBe(true);
      return 'result';
    });
    expect([result, log.at(-1)]).toEqual(['result', 'cleaned']);
  });

  test("makes run() reject with its clean-up's error, after the entry's own", async () => {
    const failure = new Error('clean-up');
    const failing = () => busy([], () => failAfter(1, failure));
    await expect(run(() => select({ failing, timer: sleep(1) }))).rejects.toBe(failure);
    await expect(run(() => timeout(1, failing))).rejects.toMatchObject({
      code: 'ERR_FUTURELOCK_TIMEOUT',
      suppressed: [failure],
    });
  });
});

describe('an abort unwinds a chain of any length', () => {
  const LENGTH = 5000;
  const insideOut = Array.from({ length: LENGTH + 1 }, (_, level) => level);

  const LINKS = {
    abortOnDrop: (next) => spawn(next).abortOnDrop(),
    'abortOnDrop in a join': (next) => join([sleep(AGES), spawn(next).abortOnDrop()]),
    'scopes in scopes': (next) => scope(next),
    'children of scopes': (next) =>
      scope(function* (s) {
        s.spawn(next);
        yield* sleep(AGES);
      }),
    *'abort() in finally'(next) {
      const task = spawn(next);
      try {
        yield* task;
      } finally {
        task.abort();
      }
    },
  };

  test.for(Object.keys(LINKS))('of %s', (kind) =>
    play(function* () {
      const log = [];
      const level = (left) =>
        function* () {
          yield* logged(log, left, left === 0 ? sleep(AGES) : LINKS[kind](level(left - 1)));
        };
      const top = spawn(level(LENGTH));
      yield* sleep(1);
      top.abort();
      expect(kind === 'abort() in finally' ? log.sort((a, b) => a - b) : log).toEqual(insideOut);
    }),
  );

  test('of scopes with clean-up, which runs inside out', () => {
    const log = [];
    const level = (left) =>
      scope(function* (s) {
        s.defer(() => logged(log, left, yieldNow()));
        yield* left === 0 ? sleep(AGES) : level(left - 1);
      });
    play(() => select({ chain: level(LENGTH), timer: sleep(1) }));
    expect(log).toEqual(insideOut);
  });
});
