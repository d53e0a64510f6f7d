import { describe, expect, test } from 'vitest';
import { analyse } from '../../dist/diagnose/index.js';
import { judge } from '../../dist/diagnose/judge.js';
import { closeEntry, openEntry } from '../../dist/core/entries.js';
import { VirtualRuntime } from '../../dist/executor/virtual-runtime.js';
import {
  channel,
  join,
  Mutex,
  Notify,
  pin,
  scope,
  select,
  Semaphore,
  sleep,
  spawn,
  timeout,
} from '../../dist/index.js';
import { parkedFutures } from '../../dist/snapshot/executor/parked.js';
import { takeSnapshot } from '../../dist/snapshot/take.js';
import { holding } from './support.js';

const THRESHOLD = 100;
const SOON = 2 * THRESHOLD;
const MUCH_LATER = 100 * THRESHOLD;
const AGES = 1e9;

function findingsOf(main, at, drained = false) {
  const runtime = new VirtualRuntime();
  const entry = openEntry(runtime.spawn(main));
  runtime.run(at);
  const snapshot = runtime.enter(() => takeSnapshot({ olderThan: THRESHOLD, drained }));
  closeEntry(entry);
  runtime.abortAll();
  // The test runner's timers are no part of the program.
  return analyse(judge({ ...snapshot, work: [] }).snapshot, { threshold: THRESHOLD }).findings.map(
    ({ finding }) => finding,
  );
}

const verdictOf = (...args) => findingsOf(...args).map(({ confidence, kind }) => `${confidence} ${kind}`);

function* releaseLater(guard) {
  yield* sleep(AGES);
  guard.release();
}

/** Leaves a pin woken and holding `lock`. */
function* neglect(lock) {
  const pinned = pin(holding(lock.lock(), sleep(5)), { name: 'neglected' });
  yield* select({ pinned, timer: sleep(1) });
  return pinned;
}

function* lockFor(s, lock) {
  const guard = yield* lock.lock();
  s.defer(() => guard.release());
}

function* reenter(lock = new Mutex()) {
  yield* holding(lock.lock(), lock.lock());
}

/** Each has its verdict soon after the threshold, and much later. */
const PROGRAMS = {
  're-entry': [reenter, 'confirmed deadlock', 'confirmed deadlock'],
  'a holder that finished': [
    function* (lock) {
      spawn(function* () {
        yield* lock.lock();
      });
      yield* sleep(1);
      yield* lock.lock();
    },
    'suspected leak',
    'suspected leak',
  ],
  're-entry with a guard that came through a pin and a select': [
    function* (lock) {
      yield* select({ guard: pin(lock.lock()) });
      yield* lock.lock();
    },
    'confirmed deadlock',
    'confirmed deadlock',
  ],
  'a slow holder': [(lock) => join([holding(lock.lock(), sleep(AGES)), lock.lock()])],
  're-entry under a timeout': [() => timeout(AGES, reenter())],
  're-entry in a task with a signal': [
    () => spawn(reenter(), { signal: new AbortController().signal }),
    undefined,
    'suspected deadlock',
  ],
  'permits that are spawned with their jobs': [
    function* () {
      const slots = new Semaphore(2);
      for (;;) spawn(releaseLater(yield* slots.acquire()));
    },
  ],
  'a guard that is spawned with a job': [
    function* (lock) {
      for (;;) spawn(releaseLater(yield* lock.lock()));
    },
    undefined,
    'suspected deadlock',
  ],
  'permits that a loop gives to callbacks': [
    function* () {
      const slots = new Semaphore(2);
      for (;;) {
        const permit = yield* slots.acquire();
        new Promise(() => {}).finally(() => permit.release());
      }
    },
    undefined,
    'suspected deadlock',
  ],
  'a guard that is sent to a worker': [
    function* (lock) {
      const { sender, receiver } = channel(1);
      spawn(function* () {
        yield* releaseLater((yield* receiver.recv()).guard);
      });
      for (;;) yield* sender.send({ guard: yield* lock.lock() });
    },
    undefined,
    'suspected deadlock',
  ],
  'a neglected holder whose task can still run': [
    function* (lock) {
      spawn(lock.lock());
      yield* neglect(lock);
      yield* sleep(AGES);
    },
    undefined,
    'suspected futurelock',
  ],
  'a neglected holder that was handed to a new task': [
    function* (lock) {
      const pinned = yield* neglect(lock);
      spawn(function* () {
        yield* sleep(AGES);
        yield* pinned;
      });
      yield* lock.lock();
    },
    'suspected futurelock',
    'suspected futurelock',
  ],
  'a neglected holder that nobody waits for': [
    function* (lock) {
      yield* neglect(lock);
      yield* new Notify().notified();
    },
  ],
  'clean-up that asks for the lock that a later clean-up releases': [
    (lock) =>
      scope(function* (s) {
        yield* lockFor(s, lock);
        s.defer(() => lock.lock());
      }),
    'confirmed deadlock',
    'confirmed deadlock',
  ],
  'a child that asks for the lock that its scope holds': [
    (lock) =>
      scope(function* (s) {
        s.spawn(lock.lock());
        yield* lockFor(s, lock);
      }),
    'confirmed deadlock',
    'confirmed deadlock',
  ],
  're-entry through a scope': [
    (lock) =>
      holding(
        lock.lock(),
        scope(() => lock.lock()),
      ),
    'confirmed deadlock',
    'confirmed deadlock',
  ],
  're-entry in a child, beside one that may yet fail': [
    (lock) =>
      scope(function* (s) {
        s.spawn(reenter(lock));
        s.spawn(sleep(AGES));
      }),
    'suspected deadlock',
    'suspected deadlock',
  ],
  're-entry in a child, under a timeout two scopes out': [
    (lock) =>
      timeout(
        AGES,
        scope(() => scope((s) => s.spawn(reenter(lock)))),
      ),
  ],
  're-entry in clean-up, which no timeout can end': [
    (lock) =>
      timeout(
        AGES,
        scope(function* (s) {
          s.defer(() => reenter(lock));
        }),
      ),
    'confirmed deadlock',
    'confirmed deadlock',
  ],
  'a guard that slow clean-up will release': [
    function* (lock) {
      const slow = scope(function* (s) {
        yield* lockFor(s, lock);
        s.defer(() => sleep(AGES));
        yield* sleep(AGES);
      });
      yield* select({ slow, timer: sleep(1) });
      yield* lock.lock();
    },
  ],
  'a guard that a dropped scope will release for the task that opened it': [
    function* (lock) {
      const guard = yield* lock.lock();
      const slow = scope(function* (s) {
        s.defer(() => releaseLater(guard));
      });
      yield* select({ slow, timer: sleep(1) });
      yield* lock.lock();
    },
  ],
  "a guard that an aborted task's scope will release": [
    function* (lock) {
      const guard = yield* lock.lock();
      const task = spawn(
        scope(function* (s) {
          s.defer(() => releaseLater(guard));
        }),
      );
      yield* sleep(1);
      task.abort();
      yield* lock.lock();
    },
    undefined,
    'suspected deadlock',
  ],
  'a guard that a finished child left to a busy scope': [
    (lock) =>
      scope(function* (s) {
        yield* s.spawn(lockFor(s, lock));
        spawn(lock.lock());
        yield* sleep(AGES);
      }),
  ],
  'a guard that no clean-up released': [
    function* (lock) {
      yield* scope(function* (s) {
        s.defer(() => sleep(1));
        yield* lock.lock();
      });
      yield* lock.lock();
    },
    'suspected leak',
    'suspected leak',
  ],
  'a semaphore that is a signal': [() => new Semaphore(0).acquire()],
  'a full channel with a slow receiver': [
    function* () {
      const { sender, receiver } = channel(1);
      spawn(function* () {
        yield* receiver.recv();
        yield* sleep(AGES);
      });
      for (;;) yield* sender.send(1);
    },
  ],
};

describe('while the program can still run', () => {
  test.each(Object.keys(PROGRAMS))('%s', (name) => {
    const [program, soon, later] = PROGRAMS[name];
    const verdicts = [SOON, MUCH_LATER].map((at) =>
      verdictOf(
        () =>
          (function* () {
            yield* program(new Mutex());
          })(),
        at,
      ),
    );
    expect(verdicts).toEqual([soon, later].map((verdict) => (verdict ? [verdict] : [])));
  });
});

describe('when nothing can run', () => {
  test('a neglected future is only a suspect in a wait for a message', () => {
    const main = function* () {
      yield* neglect(new Mutex());
      yield* new Notify().notified();
    };
    expect(verdictOf(main, SOON, true).sort()).toEqual(['confirmed stall', 'suspected futurelock']);
  });

  test('a waiter that has collected some of its permits is not a cycle by itself', () => {
    const main = function* () {
      const semaphore = new Semaphore(2);
      spawn(holding(semaphore.acquire(), new Notify().notified()));
      yield* sleep(1);
      yield* semaphore.acquire(2);
    };
    expect(verdictOf(main, SOON, true)).toEqual(['confirmed stall']);
  });
});

test('a party is named by its place in the tree of scopes, and its stack goes out through them', () => {
  function* flush() {
    yield* new Notify().notified();
  }
  function* checkout() {
    yield* scope(function* (s) {
      s.defer(flush);
    });
  }
  function* serve() {
    yield* scope((s) => s.spawn(checkout, { name: 'order' }), { name: 'server' });
  }
  const [{ waiters }] = findingsOf(serve, SOON, true);
  expect(waiters[0].name).toBe('server > order > scope > clean-up');
  expect(waiters[0].stack.map((frame) => frame.function)).toEqual(['flush', 'checkout', 'serve']);
});

test("the futures that are parked under a task include a dropped scope's clean-up", () => {
  function* flush() {
    yield* new Notify({ name: 'flushed' }).notified();
  }
  function* main() {
    yield* select({ dropped: scope((s) => (s.defer(flush), sleep(AGES)), { name: 'job' }), timer: sleep(1) });
    yield* spawn(sleep(AGES), { name: 'sleeper' });
  }
  const runtime = new VirtualRuntime();
  const task = runtime.spawn(main, { name: 'main' });
  runtime.run(SOON);
  expect(parkedFutures([task, Promise.resolve()])).toMatchObject([
    { name: 'sleeper', on: 'timer' },
    { name: 'main > job > clean-up', on: { name: 'flushed' }, stack: [{ function: 'flush' }, { function: 'main' }] },
  ]);
  runtime.abortAll();
});

test('a crowd of waiters is counted in full, and located beyond the budget for call sites', () => {
  function* waiter(lock) {
    yield* lock.lock();
  }
  const main = function* () {
    const lock = new Mutex();
    yield* neglect(lock);
    yield* join(Array.from({ length: 3000 }, () => spawn(waiter(lock))));
  };
  const [{ confidence, waiters }] = findingsOf(main, SOON);
  expect(confidence).toBe('confirmed');
  expect(waiters.reduce((sum, { count }) => sum + count, 0)).toBe(3000);
  expect(waiters[0].stack[0].function).toBe('waiter');
  expect(waiters[0].count).toBeGreaterThan(1000);
});
