// What the watchdog costs at its default settings.
// Usage: main.js [--quick] [requests|clients|start-up|snapshot|heap|leak ...]
import { once } from 'node:events';
import { createServer } from 'node:http';
import { parseArgs } from 'node:util';
import { startPostgres } from '../../test/support/postgres.js';
import { describeMachine, median, printTable, verdict } from '../support/measure.js';
import { resultOf } from './child.js';
import { findLeak } from './leak.js';
import { compareServices } from './requests.js';

const { values, positionals } = parseArgs({ allowPositionals: true, options: { quick: { type: 'boolean' } } });
const SIZE = values.quick
  ? { pairs: 2, bursts: 12, requests: 2000, starts: 5, repeats: 1, acquires: 1e6 }
  : { pairs: 5, bursts: 20, requests: 2000, starts: 21, repeats: 3, acquires: 1e7 };

/** Each yields its table: the titles, then the rows. */
const SECTIONS = { requests, clients, 'start-up': startUp, snapshot, heap, leak };

const count = (number) => number.toLocaleString('en-US');

const costCells = ({ unwatchedUs, watchedUs, ratio, range }) => [
  `${unwatchedUs.toFixed(1)} µs`,
  `${watchedUs.toFixed(1)} µs`,
  `${ratio.toFixed(3)}×`,
  range.map((each) => each.toFixed(2)).join(' to '),
];

async function* requests() {
  const database = await startPostgres();
  const env = { DATABASE_URL: database.url };
  yield ['CPU per request', 'Unwatched', 'Watched', 'Ratio', 'Range of pairs', 'Target'];
  try {
    for (const [title, route, target] of [
      ['Fastify and pg, `pool.query`', 'query', 1.05],
      ['Fastify and pg, `pool.connect` and `release`', 'connect', 1.05],
      ['Fastify and p-limit, no I/O', 'limit', 1.15],
      ['Fastify, nothing tracked', 'plain', 1.02],
      ['Noise: Fastify, both unwatched', 'plain'],
    ]) {
      const result = await compareServices(route, { ...SIZE, env, watched: target !== undefined });
      yield [title, ...costCells(result), target ? verdict(`${target}×`, result.ratio <= target) : ''];
    }
  } finally {
    await database.stop();
  }
}

async function* clients() {
  const database = await startPostgres();
  const upstream = createServer((_, response) => response.end('{"id":1}')).listen(0, '127.0.0.1');
  await once(upstream, 'listening');
  const env = { DATABASE_URL: database.url, UPSTREAM_URL: `http://127.0.0.1:${upstream.address().port}` };
  yield ['CPU per request, through a client', 'Unwatched', 'Watched', 'Ratio', 'Range of pairs'];
  try {
    for (const [title, route] of [
      ['knex', 'knex'],
      ['Sequelize', 'sequelize'],
      ['node:http, `maxSockets: 10`', 'agent'],
      ['undici, `connections: 10`', 'undici'],
      ['`fetch`, with no limit', 'fetch'],
    ]) {
      yield [title, ...costCells(await compareServices(route, { ...SIZE, pairs: 3, requests: 500, env }))];
    }
  } finally {
    upstream.close();
    await database.stop();
  }
}

async function* startUp() {
  yield ['Start-up', 'Unwatched', 'Time added', 'Memory added', 'Target'];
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
    yield [
      title,
      `${base('readyMs').toFixed(0)} ms, ${base('megabytes').toFixed(0)} MB`,
      `${added('readyMs').toFixed(0)} ms`,
      `${added('megabytes').toFixed(0)} MB`,
      verdict('100 ms, 30 MB', added('readyMs') <= 100 && added('megabytes') <= 30),
    ];
  }
}

async function* snapshot() {
  yield ['Waiters in a snapshot', 'Described', 'Longest pause', 'Total', 'For each waiter', 'Target'];
  let firstNs;
  for (const [waiters, shape, title] of [
    [100_000, 'crowd', 'on one queue'],
    [300_000, 'crowd', 'on one queue'],
    [1_000_000, 'crowd', 'on one queue'],
    [100_000, 'holders', 'on one queue, each holding a slot of another'],
    [100_000, 'keys', 'on 10,000 queues'],
    [100_000, 'tasks', 'tasks on one mutex'],
  ]) {
    const runs = [];
    for (let run = 0; run < SIZE.repeats; run++) {
      // The long threshold keeps the watchdog's own snapshots out of the one that is timed.
      const options = { args: [waiters, shape], execArgv: ['--expose-gc'], env: { FUTURELOCK_THRESHOLD: '10m' } };
      runs.push(await resultOf('waiters', { watched: true, ...options }));
    }
    const [seen, pauseMs, totalMs] = ['waiters', 'pauseMs', 'totalMs'].map((key) =>
      median(runs.map((run) => run[key])),
    );
    const ns = (totalMs * 1e6) / seen;
    firstNs ??= ns;
    yield [
      `${count(waiters)} ${title}`,
      count(seen),
      `${pauseMs.toFixed(0)} ms`,
      `${totalMs.toFixed(0)} ms`,
      `${ns.toFixed(0)} ns`,
      waiters > 100_000 ? verdict('linear, within 1.5×', ns <= 1.5 * firstNs) : verdict('50 ms pause', pauseMs <= 50),
    ];
  }
}

async function* heap() {
  yield ['Acquires and releases', 'Heap after a tenth', 'After half', 'After all', 'Target'];
  const sizes = await resultOf('churn', { watched: true, args: [SIZE.acquires], execArgv: ['--expose-gc'] });
  const cells = [0, 4, 9].map((tenth) => `${sizes[tenth].toFixed(2)} MB`);
  yield [count(SIZE.acquires), ...cells, verdict('flat, within 0.5 MB', sizes[9] - sizes[0] <= 0.5)];
}

async function* leak() {
  const database = await startPostgres();
  yield ['Leak under full load', 'Put down to the guilty line', 'Line missed', 'Wrong line', 'Target'];
  try {
    const { named, missed, wrong } = await findLeak({
      period: 10_000,
      poolSize: 5,
      env: { DATABASE_URL: database.url },
    });
    yield ['1 request in 10,000, pool of 5', named, missed, wrong, verdict('named', named > 0 && wrong === 0)];
  } finally {
    await database.stop();
  }
}

console.log(describeMachine());
for (const name of positionals.length > 0 ? positionals : Object.keys(SECTIONS)) {
  if (!SECTIONS[name]) throw new Error(`There is no section ${name}. Use: ${Object.keys(SECTIONS).join(', ')}.`);
  const rows = [];
  for await (const row of SECTIONS[name]()) rows.push(row);
  printTable(rows.shift(), rows);
}
