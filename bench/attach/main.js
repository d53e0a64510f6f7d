// What `dump --attach` costs the process that it asks: its longest pause, and the memory added at the peak. Linux only.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { describeMachine, median, printTable } from '../support/measure.js';

const COMMAND = join(import.meta.dirname, '../../dist/cli/main.js');
const PROGRAM = join(import.meta.dirname, 'programs/heap.js');
const ROUNDS = Number(process.argv[2] ?? 3);
const CASES = [
  { heapMb: 30, flags: [] },
  { heapMb: 300, flags: [] },
  { heapMb: 300, flags: ['--deep'] },
];

function megabytes(pid, field) {
  return new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] / 1024;
}

async function measure({ heapMb, flags }) {
  const args = ['--expose-gc', '--inspect-port=127.0.0.1:0', PROGRAM, heapMb];
  const target = spawn(process.execPath, args, { stdio: ['pipe', 'pipe', 'ignore'] });
  const lines = createInterface(target.stdout);
  const state = async () => {
    target.stdin.write('\n');
    return JSON.parse((await once(lines, 'line'))[0]);
  };
  try {
    const { gcMs } = await state();
    // Resets the peak.
    writeFileSync(`/proc/${target.pid}/clear_refs`, '5');
    const before = megabytes(target.pid, 'VmRSS');
    const dump = [COMMAND, 'dump', target.pid, '--attach', '--format', 'json', ...flags];
    const { pending } = JSON.parse((await promisify(execFile)(process.execPath, dump)).stdout);
    const addedMb = megabytes(target.pid, 'VmHWM') - before;
    const { pauseMs } = await state();
    return {
      pauseMs,
      ratio: pauseMs / gcMs,
      addedMb,
      awaits: pending.find(({ type }) => type === 'await')?.count ?? 0,
    };
  } finally {
    target.kill('SIGKILL');
  }
}

const samples = CASES.map(() => []);
for (let round = 0; round < ROUNDS; round++) {
  for (const [index, each] of CASES.entries()) samples[index].push(await measure(each));
}

console.log(describeMachine());
printTable(
  ['Heap', 'Flags', 'Awaits found, of 1000', 'Longest pause, in CPU time', 'Pause ÷ one full GC', 'Memory added'],
  CASES.map(({ heapMb, flags }, index) => {
    const typical = (key) => median(samples[index].map((sample) => sample[key]));
    const cells = [
      `${typical('pauseMs').toFixed(0)} ms`,
      `${typical('ratio').toFixed(1)}×`,
      `${typical('addedMb').toFixed(0)} MB`,
    ];
    return [`${heapMb} MB`, ['--attach', ...flags].join(' '), typical('awaits'), ...cells];
  }),
);
