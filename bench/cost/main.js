// What watching costs.
// Usage: main.js [--rounds N] [PART or SERVICE ...]
import { parseArgs } from 'node:util';
import { describeMachine, printTable } from '../support/measure.js';
import { exit, snapshot, waiters } from './crowds.js';
import { leak } from './leak.js';
import { fastPaths, heap, startUp } from './process.js';
import { requests, SERVICES } from './requests.js';

/** Each yields its table: the titles, then the rows. */
const PARTS = { requests, 'fast-paths': fastPaths, 'start-up': startUp, waiters, exit, snapshot, heap, leak };

const { values, positionals } = parseArgs({ allowPositionals: true, options: { rounds: { type: 'string' } } });
const rounds = Number(values.rounds ?? 1);
if (!Number.isInteger(rounds) || rounds < 1) throw new Error('--rounds takes a whole number, 1 or more.');
const known = [...Object.keys(PARTS), ...Object.keys(SERVICES)];
const unknown = positionals.find((word) => !known.includes(word));
if (unknown) throw new Error(`There is no part or service called ${unknown}. Use: ${known.join(', ')}.`);

const picked = positionals.filter((word) => word in SERVICES);
const services = picked.length > 0 ? picked : Object.keys(SERVICES);
const parts = positionals.map((word) => (word in SERVICES ? 'requests' : word));

console.log(describeMachine());
for (const name of parts.length > 0 ? new Set(parts) : Object.keys(PARTS)) {
  const rows = [];
  for await (const row of PARTS[name]({ rounds, services })) rows.push(row);
  printTable(rows.shift(), rows);
}
