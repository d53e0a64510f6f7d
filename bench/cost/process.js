// What watching costs a process as a whole.
import { median } from '../support/measure.js';
import { outputOf, resultOf } from './child.js';

const STARTS = 7;
const ACQUIRES = 500_000;

export function* fastPaths() {
  yield ['V8 fast paths turned off', 'Count', 'Which'];
  const turnedOff = (mode) => {
    const options = { mode, execArgv: ['--trace-protector-invalidation'], env: { FUTURELOCK_THRESHOLD: '100ms' } };
    const { code, stdout } = outputOf('stall', options);
    if (code !== 0) throw new Error(`The program that stalls ended with ${code} at ${mode}.`);
    return new Set(Array.from(stdout.matchAll(/Invalidating protector cell (\w+)/g), ([, cell]) => cell));
  };
  const unwatched = turnedOff('unwatched');
  for (const trace of ['light', 'resources', 'all']) {
    const cells = [...turnedOff(trace)].filter((cell) => !unwatched.has(cell));
    yield [`\`${trace}\``, cells.length, cells.join(', ')];
  }
}

export async function* startUp({ rounds }) {
  yield ['Start-up', 'Unwatched', 'Added until ready', 'Added on all threads', 'Memory added'];
  for (const [title, program] of [
    ['An empty program', 'start-empty'],
    ['Fastify, until it listens', 'start-fastify'],
    ['640 ES modules (lodash-es)', 'start-modules'],
  ]) {
    const runs = [];
    for (let run = 0; run < STARTS * rounds; run++) {
      runs.push([await resultOf(program, { mode: 'unwatched' }), await resultOf(program, { mode: 'resources' })]);
    }
    const base = (key) => median(runs.map(([bare]) => bare[key])).toFixed(0);
    const added = (key) => median(runs.map(([bare, watched]) => watched[key] - bare[key])).toFixed(0);
    yield [
      title,
      `${base('readyMs')} ms, ${base('megabytes')} MB`,
      `${added('readyMs')} ms`,
      `${added('allMs')} ms`,
      `${added('megabytes')} MB`,
    ];
  }
}

export async function* heap() {
  yield [`Heap over ${ACQUIRES.toLocaleString('en-US')} acquires`, 'After a tenth', 'After half', 'After all'];
  for (const mode of ['light', 'resources']) {
    const sizes = await resultOf('churn', { mode, args: [ACQUIRES], execArgv: ['--expose-gc'] });
    yield [`\`${mode}\``, ...[0, 4, 9].map((tenth) => `${sizes[tenth].toFixed(1)} MB`)];
  }
}
