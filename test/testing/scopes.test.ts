import { Mutex, scope, select, sleep, timeout } from 'futurelock';
import { assertCancelSafe, explore, step } from 'futurelock/testing';
import { describe, expect, test } from 'vitest';
import { failureOf, placesIn } from './support.js';

const at = placesIn(import.meta.url);

describe('assertCancelSafe', () => {
  const scenario = (child) => ({
    setup: () => ({ from: 10, to: 0, lock: new Mutex({ name: 'accounts' }) }),
    operation: (accounts) => scope((s) => s.spawn(child(accounts, s))),
    invariant: ({ from, to }) => from + to === 10,
  });

  test("cancels at the waits of a scope's children", async () => {
    function* transfer(accounts) {
      accounts.from -= 5;
      yield* sleep(1); // half done
      accounts.to += 5;
    }
    expect((await failureOf(assertCancelSafe(scenario(transfer)))).message).toContain(at('half done'));
  });

  test('finds a guard that a child still holds', async () => {
    function* leak({ lock }) {
      const guard = yield* lock.lock();
      yield* sleep(1);
      guard.release();
    }
    expect((await failureOf(assertCancelSafe(scenario(leak)))).message).toContain('"accounts" is still held');
  });

  test('lets the clean-up finish before it checks', async () => {
    function* transfer(accounts, s) {
      const guard = yield* accounts.lock.lock();
      s.defer(function* () {
        yield* sleep(60_000);
        accounts.to = 10 - accounts.from;
        guard.release();
      });
      accounts.from -= 5;
      yield* sleep(1);
    }
    expect(await assertCancelSafe(scenario(transfer))).toBeGreaterThanOrEqual(9);
  });

  test('fails when the clean-up does', async () => {
    function* careless(_, s) {
      let isDone = false;
      s.defer(() => expect(isDone, 'unfinished').toBe(true));
      yield* sleep(1);
      isDone = true;
    }
    expect((await failureOf(assertCancelSafe(scenario(careless)))).message).toContain('its cleanup failed: unfinished');
  });
});

describe('explore', () => {
  test('finds the schedule on which clean-up hangs, though the body has finished', async () => {
    function* main() {
      const lock = new Mutex();
      const work = scope(function* (s) {
        const guard = yield* lock.lock();
        s.defer(function* () {
          (yield* lock.lock()).release(); // asks again
        });
        yield* sleep(10);
        guard.release();
      });
      yield* select({ work, deadline: sleep(20) });
    }
    const error = await failureOf(explore(main, { hazards: 'off' }));
    expect(error.seed).toBeTypeOf('number');
    expect(error.message).toContain(at('asks again'));
  });

  test("sees a lock order that runs from a scope's opener to its child", async () => {
    const [a, b] = [new Mutex({ name: 'a' }), new Mutex({ name: 'b' })];
    function* inOrder(first, second) {
      const guard = yield* first.lock();
      yield* scope((s) =>
        s.spawn(function* () {
          (yield* second.lock()).release();
        }),
      );
      guard.release();
    }
    function* main() {
      yield* inOrder(a, b);
      yield* inOrder(b, a);
    }
    expect((await failureOf(explore(main, { runs: 1, hazards: 'error' }))).message).toContain('lock-order');
  });

  test('passes scopes that are sound, with no hazard', () =>
    explore(
      function* () {
        const lock = new Mutex();
        const visit = () =>
          scope(function* (s) {
            const guard = yield* lock.lock();
            s.defer(() => guard.release());
            s.defer(() => sleep(1));
            s.spawn(sleep(5));
          });
        yield* timeout(
          1000,
          scope(function* (s) {
            for (const ms of [1, 5, 20]) s.spawn(select({ visit, timer: sleep(ms) }));
          }),
        );
      },
      { runs: 40, hazards: 'error' },
    ));
});

test('a stepped scope starts at its first poll, and cleans up when it is dropped', () => {
  const log = [];
  const stepper = step(
    scope(function* (s) {
      s.defer(function* () {
        yield* sleep(5);
        log.push('cleaned');
      });
      yield* sleep(1000);
    }),
  );
  stepper.assertPending();
  stepper.drop();
  expect(log).toEqual(['cleaned']);
});
