import { Mutex as AsyncMutex } from 'async-mutex';
import { channel, interval, joinThenTry, Mutex, pin, select, sleep, spawn, tryJoin, wait } from 'futurelock';
import { assertCancelSafe } from 'futurelock/testing';
import { describe, expect, test } from 'vitest';
import { failureOf, placesIn } from './support.js';

const at = placesIn(import.meta.url);

async function complaintAbout(scenario) {
  const error = await failureOf(assertCancelSafe(scenario, { hazards: 'off' }));
  expect(error.code, error.message).toBe('ERR_FUTURELOCK_CANCEL_UNSAFE');
  return error.message;
}

describe('a send in a select loop', () => {
  const scenario = (operation) => ({
    operation,
    setup() {
      const { sender, receiver } = channel(1);
      const state = { sender, unsent: [1, 2, 3], received: [] };
      spawn(function* () {
        for (;;) {
          yield* sleep(25_000);
          state.received.push(yield* receiver.recv());
        }
      });
      return state;
    },
    invariant: ({ received, unsent }) => expect([...received, ...unsent]).toEqual([1, 2, 3]),
  });

  function* lossy({ sender, unsent }) {
    for (const clock = interval(10_000); unsent.length > 0;) {
      const sent = sender.send(unsent[0]); // sends
      yield* select({ sent, tick: clock.tick() });
      unsent.shift();
    }
  }

  test('loses its message', async () => {
    expect(await complaintAbout(scenario(lossy))).toMatch(
      new RegExp(`invariant failed.*with its message, at .*${at('sends')}`, 's'),
    );
  });

  test('is caught with no invariant too', async () => {
    expect(await complaintAbout({ ...scenario(lossy), invariant: undefined })).toContain('a message was lost');
  });

  test('is safe with reserve()', async () => {
    const points = await assertCancelSafe(
      scenario(function* ({ sender, unsent }) {
        for (const clock = interval(10_000); unsent.length > 0;) {
          const { key, value } = yield* select({ slot: sender.reserve(), tick: clock.tick() });
          if (key === 'slot') value.send(unsent.shift());
        }
      }),
    );
    expect(points).toBeGreaterThan(10);
  });

  test('is safe with a pinned send', async () => {
    await assertCancelSafe(
      scenario(function* ({ sender, unsent }) {
        for (const clock = interval(10_000); unsent.length > 0; unsent.shift()) {
          const sent = pin(sender.send(unsent[0]));
          while ((yield* select({ sent, tick: clock.tick() })).key === 'tick');
        }
      }),
    );
  });
});

describe('two flushes, of which one fails', () => {
  function* flush(file) {
    yield* sleep(file.ms); // flushes
    if (file.isBroken) throw new Error('disk full');
    file.isFlushed = true;
  }
  const scenario = (join) => ({
    setup: () => [{ ms: 1, isBroken: true }, { ms: 10 }],
    *operation(files) {
      try {
        yield* join(files.map(flush));
      } catch {
        // The broken file is expected to fail.
      }
    },
    invariant: ([, healthy], { cancelled }) => cancelled || healthy.isFlushed === true,
  });

  test('tryJoin cuts the other short', async () => {
    expect(await complaintAbout(scenario(tryJoin))).toMatch(
      new RegExp(`left to finish, the invariant returned false.*itself cancelled .*${at('flushes')}`, 's'),
    );
  });

  test('joinThenTry does not', async () => {
    await assertCancelSafe(scenario(joinThenTry));
  });
});

describe('an invariant under a lock', () => {
  const scenario = (operation) => ({
    setup: () => ({ lock: new Mutex({ name: 'state' }), value: 1 }),
    operation,
    *invariant(state) {
      (yield* state.lock.lock()).release();
      expect(state.value).toBeDefined();
    },
  });

  function* locked(lock, body) {
    const guard = yield* lock.lock();
    try {
      yield* body();
    } finally {
      guard.release();
    }
  }

  const advance = (state) =>
    locked(state.lock, function* () {
      const { value } = state;
      state.value = undefined;
      yield* sleep(100); // advances
      state.value = value + 1;
    });

  test('is broken across a wait', async () => {
    const error = await failureOf(assertCancelSafe(scenario(advance)));
    expect(error.message).toMatch(new RegExp(`^After the operation was cancelled at \\S*${at('advances')}`));
    expect(error.stack).toMatch(new RegExp(`\n {4}at \\S*${at('advances')}`));
    expect(error.cause.name).toBe('AssertionError');
  });

  test('holds if the state changes only after the wait', async () => {
    const afterwards = (state) =>
      locked(state.lock, function* () {
        yield* sleep(100);
        state.value++;
      });
    // The lock is free, so it has one point. The sleep has three.
    expect(await assertCancelSafe(scenario(afterwards))).toBe(4);
  });

  test('holds if the work is spawned', async () => {
    await assertCancelSafe(scenario((state) => spawn(advance(state))));
  });

  test('a guard that no finally block releases is still held', async () => {
    const careless = function* ({ lock }) {
      const guard = yield* lock.lock(); // locks carelessly
      yield* sleep(1);
      guard.release();
    };
    expect(await complaintAbout(scenario(careless))).toMatch(
      new RegExp(`mutex "state" is still held. It was acquired at \\S*${at('locks carelessly')}`),
    );
  });
});

test('cancels at a wait that happened to be ready', async () => {
  const message = await complaintAbout({
    setup: () => ({ ...channel(1), unsent: [1] }),
    *operation({ sender, unsent }) {
      yield* sender.send(unsent.pop()); // has room
    },
    invariant: ({ receiver, unsent }) => receiver.size + unsent.length === 1,
  });
  expect(message).toContain(at('has room'));
});

test("finds a library's guard that arrives after the cancellation", async () => {
  const message = await complaintAbout({
    setup: () => new AsyncMutex(),
    *operation(mutex) {
      (yield* wait(() => mutex.acquire()))(); // acquires
    },
  });
  expect(message).toMatch(new RegExp(`mutex is still held. It was acquired at \\S*${at('acquires')}`));
});

test('finds cleanup that waits', async () => {
  function* operation() {
    try {
      yield* sleep(1);
    } finally {
      yield* sleep(1);
    }
  }
  expect(await complaintAbout({ operation })).toContain('its cleanup failed: A finally block waited');
});

test("does not hide the operation's own error", async () => {
  function* operation() {
    throw new Error('own');
  }
  expect(await complaintAbout({ operation })).toContain('it threw: own');
});

test('passes an operation that waits for ever, or that returns its guard', async () => {
  expect(await assertCancelSafe({ operation: () => channel(1).receiver.recv() })).toBe(2);
  expect(await assertCancelSafe({ operation: () => wait(new Promise(() => {})) }, { patience: 50 })).toBe(2);
  expect(await assertCancelSafe({ operation: () => new Mutex().lock() })).toBe(1);
});

test('reports an operation that deadlocks', async () => {
  function* operation(lock) {
    const guard = yield* lock.lock();
    try {
      yield* lock.lock();
    } finally {
      guard.release();
    }
  }
  await expect(assertCancelSafe({ setup: () => new Mutex(), operation })).rejects.toThrow('deadlock (confirmed)');
});

test('stops an endless operation where it is told to', async () => {
  function* operation() {
    for (;;) yield* sleep(1);
  }
  expect(await assertCancelSafe({ operation }, { points: 30 })).toBe(30);
});

test.each([
  [function* () {}, 'must be an object: { setup, operation, invariant }'],
  [{ operation: sleep(1) }, 'The operation of assertCancelSafe() must be a function'],
  [{ operation: async () => {} }, 'needs a future, but got a promise'],
  [{ operation: () => sleep(1), check() {} }, 'Unknown field "check"'],
])('refuses misuse %#', async (scenario, message) => {
  await expect(assertCancelSafe(scenario)).rejects.toThrow(message);
});
