// What the watchdog costs at its default settings. Usage: main.js [--quick] [requests|start-up|snapshot|heap ...]
import { parseArgs } from 'node:util';
import { startPostgres } from '../../test/support/postgres.js';
import { median, resultOf } from './child.js';
import { compareServices } from './requests.js';

const { values, positionals } = parseArgs({ allowPositionals: true, options: { quick: { type: 'boolean' } } });
const SIZE = values.quick
  ? { pairs: 2, bursts: 12, requests: 2000, starts: 5, repeats: 1, acquires: 1e6 }
  : { pairs: 5, bursts: 30, requests: 2000, starts: 21, repeats: 3, acquires: 1e7 };

const SECTIONS = { requests, 'start-up': startUp, snapshot, heap };

const print = (...cells) => console.log(`| ${cells.join(' | ')} |`);
const count = (number) => number.toLocaleString('en-US');
const verdict = (target, met) => `${target}: ${met ? 'met' : '**missed**'}`;

function heading(...titles) {
  console.log();
  print(...titles);
  print(...titles.map(() => '---'));
}

async function requests() {
  const database = await startPostgres();
  const env = { DATABASE_URL: database.url };
  heading('CPU per request', 'Unwatched', 'Watched', 'Ratio', 'Range of pairs', 'Target');
  try {
    for (const [title, route, target] of [
      ['Fastify and pg, `pool.query`', 'query', 1.05],
      ['Fastify and pg, `pool.connect` and `release`', 'connect', 1.05],
      ['Fastify and p-limit, no I/O', 'limit', 1.15],
      ['Fastify, nothing tracked', 'plain', 1.02],
      ['Noise: Fastify, both unwatched', 'plain'],
    ]) {
      const result = await compareServices(route, { ...SIZE, env, watched: target !== undefined });
      print(
        title,
        `${result.unwatchedUs.toFixed(1)} µs`,
        `${result.watchedUs.toFixed(1)} µs`,
        `${result.ratio.toFixed(3)}×`,
        result.range.map((ratio) => ratio.toFixed(2)).join(' to '),
        target ? verdict(`${target}×`, result.ratio <= target) : '',
      );
    }
  } finally {
    await database.stop();
  }
}

async function startUp() {
  heading('Start-up', 'Unwatched', 'Time added', 'Memory added', 'Target');
  for (const [title, program] of [
    ['Fastify, until it listens', 'start-fastify'],
    ['640 ES modules (lodash-es)', 'start-modules'],
  ]) {
    const runs = [];
    for (let run = 0; run < SIZE.starts; run++) {
      runs.push([await resultOf(program, { watched: false }), await resultOf(program, { watched: true })]);
    }
    const base = (key) => median(runs.map(([bare]) => bare[key]));
    const added = (key) => median(runs.map(([bare, watched]) => watched[key] - bare[key]));
    print(
      title,
      `${base('readyMs').toFixed(0)} ms, ${base('megabytes').toFixed(0)} MB`,
      `${added('readyMs').toFixed(0)} ms`,
      `${added('megabytes').toFixed(0)} MB`,
      verdict('100 ms, 30 MB', added('readyMs') <= 100 && added('megabytes') <= 30),
    );
  }
}

async function snapshot() {
  heading('Waiters in a snapshot', 'Longest pause', 'Total', 'For each waiter', 'Target');
  let firstNs;
  for (const waiters of [100_000, 300_000, 1_000_000]) {
    const runs = [];
    for (let run = 0; run < SIZE.repeats; run++) {
      // The long threshold keeps the watchdog's own snapshots out of the one that is timed.
      const options = { args: [waiters], execArgv: ['--expose-gc'], env: { FUTURELOCK_THRESHOLD: '10m' } };
      runs.push(await resultOf('waiters', { watched: true, ...options }));
      if (runs.at(-1).waiters !== waiters) throw new Error(`The snapshot saw ${runs.at(-1).waiters} of ${waiters}.`);
    }
    const [pauseMs, totalMs] = ['pauseMs', 'totalMs'].map((key) => median(runs.map((run) => run[key])));
    const ns = (totalMs * 1e6) / waiters;
    const target = firstNs
      ? verdict('linear, within 1.5×', ns <= 1.5 * firstNs)
      : verdict('50 ms pause', pauseMs <= 50);
    firstNs ??= ns;
    print(count(waiters), `${pauseMs.toFixed(0)} ms`, `${totalMs.toFixed(0)} ms`, `${ns.toFixed(0)} ns`, target);
  }
}

async function heap() {
  heading('Acquires and releases', 'Heap after a tenth', 'After half', 'After all', 'Target');
  const sizes = await resultOf('churn', { watched: true, args: [SIZE.acquires], execArgv: ['--expose-gc'] });
  const cells = [0, 4, 9].map((tenth) => `${sizes[tenth].toFixed(2)} MB`);
  print(count(SIZE.acquires), ...cells, verdict('flat, within 0.5 MB', sizes[9] - sizes[0] <= 0.5));
}

for (const name of positionals.length > 0 ? positionals : Object.keys(SECTIONS)) {
  if (!SECTIONS[name]) throw new Error(`There is no section ${name}. Use: ${Object.keys(SECTIONS).join(', ')}.`);
  await SECTIONS[name]();
}
