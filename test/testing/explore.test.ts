import { join, Mutex, pin, select, sleep, spawn, wait, yieldNow } from 'futurelock';
import { assertNoDeadlock, explore, virtualNow } from 'futurelock/testing';
import { expect, test } from 'vitest';
import { failureOf } from './support.js';

function* hold(lock, ms) {
  const guard = yield* lock.lock();
  try {
    yield* sleep(ms);
  } finally {
    guard.release();
  }
}

/** It hangs only if the other task gets the lock first. */
function* hiddenByOrder({ fixed = false } = {}) {
  const lock = new Mutex();
  const saver = spawn(function* () {
    const first = pin(hold(lock, 1), { name: 'first' });
    const { key } = yield* select({ first, timer: sleep(50) });
    if (fixed) first.drop();
    if (key === 'timer') yield* hold(lock, 1);
  });
  yield* join([saver, spawn(hold(lock, 200))]);
}

/** It hangs only if the holder is slow. */
function* hiddenByTiming() {
  const lock = new Mutex();
  spawn(hold(lock, 30));
  yield* sleep(10);
  const first = pin(hold(lock, 1));
  if ((yield* select({ first, timer: sleep(50) })).key === 'timer') yield* hold(lock, 1);
}

test.each([hiddenByOrder, hiddenByTiming])('finds a futurelock %#, and its seed replays it', async (body) => {
  await assertNoDeadlock(body);
  const { seed, report, message, stack } = await failureOf(explore(body));
  expect(report.findings).toMatchObject([{ kind: 'futurelock', confidence: 'confirmed' }]);
  for (const text of [message, stack]) expect(text).toContain(`Replay it with { seed: ${seed}, runs: 1 }.`);
  const replayed = await failureOf(explore(body, { seed, runs: 1 }));
  expect(replayed.report.findings).toEqual(report.findings);
});

test('passes the fix', async () => {
  await explore(() => hiddenByOrder({ fixed: true }), { runs: 500 });
});

test('varies only the order if timers may not stretch', async () => {
  await explore(hiddenByTiming, { stretch: 1 });
  expect((await failureOf(explore(hiddenByOrder, { stretch: 1 }))).message).toContain('runs: 1, stretch: 1 }');
});

async function traces(options) {
  const all = [];
  await explore(function* () {
    const trace = [];
    const worker = function* (name) {
      yield* wait(Promise.resolve());
      yield* yieldNow();
      yield* sleep(10);
      trace.push([name, virtualNow()]);
    };
    yield* join([...'abc'].map((name) => spawn(worker(name))));
    all.push(trace);
  }, options);
  return all;
}

test('reaches every order, with no timer early or beyond its stretch', async () => {
  const all = await traces({ runs: 100, stretch: 2 });
  expect(all).toHaveLength(100);
  expect(new Set(all.map((trace) => trace.map(([name]) => name).join(''))).size).toBe(6);
  expect(all.flat().filter(([, time]) => time < 10 || time > 20)).toEqual([]);
});

test('gives the same run for a seed, wherever it falls', async () => {
  expect(await traces({ seed: 1005, runs: 15 })).toEqual((await traces({ seed: 1000, runs: 20 })).slice(5));
});

test("fails on the user's own error, which is the cause", async () => {
  const lostUpdate = function* () {
    let total = 0;
    const add = function* (delay) {
      yield* sleep(delay);
      const seen = total;
      yield* sleep(5);
      total = seen + 1;
    };
    yield* join([add(5), add(11)]);
    expect(total).toBe(2);
  };
  await assertNoDeadlock(lostUpdate);
  const error = await failureOf(explore(lostUpdate));
  expect(error).toMatchObject({ code: 'ERR_FUTURELOCK_SCHEDULE', cause: { name: 'AssertionError' } });
  expect(error.message).toMatch(new RegExp(`^expected 1 to be 2.*seed: ${error.seed},`, 's'));
});

test('explores what a plain function spawns', async () => {
  expect(await failureOf(explore(() => spawn(hiddenByTiming)))).toMatchObject({ code: 'ERR_FUTURELOCK_HANG' });
});

test('tells of a hazard once, however many runs have it', async () => {
  const hazards = [];
  const forgetful = function* () {
    sleep(1);
  };
  await explore(forgetful, { onHazard: ({ name }) => hazards.push(name) });
  expect(hazards).toEqual(['never-polled']);
});

test.each([
  [() => explore(async () => {}), 'explore() needs a future, but got an async function'],
  [() => explore(() => 1), 'explore() needs a future, but got 1'],
  [() => explore(hiddenByOrder, { runs: 0 }), 'The runs of explore() must be'],
  [() => explore(hiddenByOrder, { seed: '1' }), 'The seed of explore() must be'],
  [() => explore(hiddenByOrder, { stretch: 0.5 }), 'The stretch of explore() must be'],
  [() => explore(hiddenByOrder, { run: 1 }), 'Use one of: runs, seed'],
])('refuses misuse %#', async (misuse, message) => {
  await expect(misuse()).rejects.toThrow(message);
});
