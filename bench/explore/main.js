// How many schedules of the design's example `explore` runs in a second, and how soon it finds a hidden futurelock.
import { Mutex, pin, select, sleep, spawn } from 'futurelock';
import { assertNoDeadlock, explore } from 'futurelock/testing';
import { cpuMs, describeMachine, median, printTable, verdict } from '../support/measure.js';

const TARGET = 2000;
const RUNS = 1000;
const ROUNDS = 5;
const SEARCHES = 101;

function* save(lock, ms) {
  const guard = yield* lock.lock();
  try {
    yield* sleep(ms);
  } finally {
    guard.release();
  }
}

function example({ holdMs = 200, isFixed = false } = {}) {
  return function* () {
    const lock = new Mutex({ name: 'settings' });
    spawn(save(lock, holdMs));
    yield* sleep(10);
    const first = pin(save(lock, 1), { name: 'first' });
    const winner = yield* select({ first, timer: sleep(50) });
    if (isFixed) first.drop();
    if (winner.key === 'timer') yield* save(lock, 1);
  };
}

/** The seed at which a search that begins at `seed` fails, if it does. */
function failingSeed(body, seed, runs) {
  return explore(body, { seed, runs, hazards: 'off' }).catch((error) => {
    if (error.code !== 'ERR_FUTURELOCK_HANG') throw error;
    return error.seed;
  });
}

const CASES = {
  'Fixed, so every schedule passes': () => explore(example({ isFixed: true }), { runs: RUNS }),
  'Fixed, with hazards off': () => explore(example({ isFixed: true }), { runs: RUNS, hazards: 'off' }),
  'As it is, with a report for each schedule that hangs': async () => {
    for (let seed = 0; seed < RUNS; seed++) await failingSeed(example(), seed, 1);
  },
};

const AWAITS = 200_000;

async function awaitNothing() {
  for (let count = 0; count < AWAITS / 2; count++) await (async () => await null)();
}

async function microsecondsPerAwait(work) {
  const times = [];
  for (let round = 0; round < ROUNDS; round++) times.push(((await cpuMs(work)) * 1000) / AWAITS);
  return median(times).toFixed(2);
}

// First, since the promise hooks stay on once they have been needed.
const unwatched = await microsecondsPerAwait(awaitNothing);

const samples = new Map(Object.keys(CASES).map((title) => [title, []]));
for (let round = 0; round < ROUNDS; round++) {
  for (const [title, work] of Object.entries(CASES)) samples.get(title).push((RUNS * 1000) / (await cpuMs(work)));
}

console.log(describeMachine());
printTable(
  ['The example', 'Schedules per CPU-second', 'First round', 'Target'],
  [...samples].map(([title, rates], index) => [
    title,
    Math.round(median(rates)).toLocaleString('en'),
    Math.round(rates[0]).toLocaleString('en'),
    index === 0 ? verdict(`at least ${TARGET.toLocaleString('en')}`, median(rates) >= TARGET) : '',
  ]),
);

const rows = [];
for (const holdMs of [50, 30, 20]) {
  const needed = [];
  for (let search = 0; search < SEARCHES; search++) {
    const seed = search * 10_000;
    needed.push((await failingSeed(example({ holdMs }), seed, 10_000)) - seed + 1);
  }
  rows.push([`${holdMs} ms`, median(needed), `${needed.filter((runs) => runs <= 200).length} of ${SEARCHES}`]);
}
printTable(['The first holder keeps the lock for', 'Median schedules to the hang', 'Found within 200'], rows);

printTable(
  ['A body that only awaits', 'µs per await'],
  [
    ['Unwatched', unwatched],
    ['In `assertNoDeadlock`', await microsecondsPerAwait(() => assertNoDeadlock(awaitNothing))],
    [
      "With `trace: 'resources'`",
      await microsecondsPerAwait(() => assertNoDeadlock(awaitNothing, { trace: 'resources' })),
    ],
  ],
);
