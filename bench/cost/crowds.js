// What a great many waiters cost.
import { median } from '../support/measure.js';
import { outputOf, resultOf } from './child.js';

const COUNT = 100_000;
const TITLE = COUNT.toLocaleString('en-US');
const RUNS = 3;
/** The long threshold keeps the watchdog's own snapshots out of what is measured. */
const UNDISTURBED = { execArgv: ['--expose-gc'], env: { FUTURELOCK_THRESHOLD: '10m' } };

export async function* waiters({ rounds }) {
  yield [`${TITLE} waiters`, 'Unwatched', '`light`', '`resources`', '`all`'];
  for (const place of ['a service', 'a script']) yield* waitersIn(place, rounds);
}

async function* waitersIn(place, rounds) {
  const modes = ['unwatched', 'light', 'resources', 'all'];
  const runs = modes.map(() => []);
  for (let run = 0; run < RUNS * rounds; run++) {
    for (const [at, mode] of modes.entries()) {
      runs[at].push(await resultOf('queue-up', { mode, args: [COUNT, place], ...UNDISTURBED }));
    }
  }
  for (const [title, key, unit] of [
    ['Live heap', 'heapMb', 'MB'],
    ['Resident memory', 'residentMb', 'MB'],
    ['CPU to queue them', 'cpuMs', 'ms'],
  ]) {
    const [base, ...watched] = runs.map((results) => median(results.map((result) => result[key])));
    yield [
      `${title}, in ${place}`,
      `${base.toFixed(0)} ${unit}`,
      ...watched.map((value) => `${(value / base).toFixed(2)}×`),
    ];
  }
}

export function* exit() {
  yield [`Exit with ${TITLE} deadlocks`, 'Exit code', 'Time to exit', 'Peak memory before', 'After'];
  for (const mode of ['unwatched', 'light', 'resources']) {
    const { code, stdout } = outputOf('deadlocks', { mode, args: [COUNT], env: UNDISTURBED.env });
    const endedAt = Date.now();
    const { dryAt, beforeMb, afterMb } = JSON.parse(stdout);
    const title = mode === 'unwatched' ? 'Unwatched' : `\`${mode}\``;
    yield [title, code, `${endedAt - dryAt} ms`, `${beforeMb.toFixed(0)} MB`, `${afterMb.toFixed(0)} MB`];
  }
}

export async function* snapshot() {
  yield [`A snapshot of ${TITLE} waiters`, 'Described', 'Longest pause', 'Total'];
  for (const [shape, title] of [
    ['crowd', 'On one queue'],
    ['holders', 'On one queue, each holding a slot of another'],
    ['keys', 'On 10,000 queues'],
    ['tasks', 'Tasks on one mutex'],
  ]) {
    const result = await resultOf('waiters', { mode: 'resources', args: [COUNT, shape], ...UNDISTURBED });
    const { pauseMs, totalMs } = result;
    yield [title, result.waiters.toLocaleString('en-US'), `${pauseMs.toFixed(0)} ms`, `${totalMs.toFixed(0)} ms`];
  }
}
