// What `dump PID` costs, and whether it tells the truth under load. Linux only.
// `node bench/dump/main.js [ROUNDS]` gives the costs, and `node bench/dump/main.js load [READS]` reads a busy service.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { readProcess } from '../../dist/inspect/bytes/read.js';
import { describeMachine, median, printTable, verdict } from '../support/measure.js';

const inProject = (path) => join(import.meta.dirname, '../..', path);
const PEAK = 'data:text/javascript,process.on("exit",()=>console.error(process.resourceUsage().maxRSS))';
const CASES = [
  { heapMb: 30, functions: 1000 },
  { heapMb: 300, functions: 1000 },
  { heapMb: 2000, functions: 1000 },
  { heapMb: 30, functions: 100_000 },
  { heapMb: 300, functions: 1000, isWatched: true },
];

async function withTarget(args, use) {
  const target = spawn(process.execPath, ['--expose-gc', '--max-old-space-size=4096', ...args], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const lines = createInterface(target.stdout);
  const nextLine = async () => (await once(lines, 'line'))[0];
  try {
    return await use(target, nextLine);
  } finally {
    target.kill('SIGKILL');
  }
}

function costOf({ heapMb, functions, isWatched }, rounds) {
  const preload = isWatched ? ['--require', inProject('dist/register.cjs')] : [];
  return withTarget(
    [...preload, inProject('bench/dump/programs/heap.js'), heapMb, functions],
    async ({ pid, stdin }, nextLine) => {
      const longestPause = async () => Number(await (stdin.write('\n'), nextLine()));
      await longestPause();
      const rssMb = /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] / 1024;
      const samples = [];
      for (let round = 0; round < rounds; round++) {
        const start = performance.now();
        const dump = ['--import', PEAK, inProject('dist/cli/main.js'), 'dump', pid, '--format', 'json'];
        const { stdout, stderr } = await promisify(execFile)(process.execPath, dump);
        const ms = performance.now() - start;
        const pauseMs = await longestPause();
        await sleep(ms);
        const found = JSON.parse(stdout).pending.find(({ type }) => type === 'await')?.count;
        samples.push({ ms, pauseMs, usualPauseMs: await longestPause(), readerMb: stderr / 1024, found });
      }
      return { rssMb, typical: (key) => Math.round(median(samples.map((sample) => sample[key]))) };
    },
  );
}

async function costs(rounds = 5) {
  const rows = [];
  for (const each of CASES) {
    const { rssMb, typical } = await costOf(each, rounds);
    const allowedMs = Math.round(2 * rssMb + 300 + (each.functions > 1000 ? 2000 : 0));
    rows.push([
      `${each.heapMb} MB${each.isWatched ? ', watched' : ''}`,
      `${rssMb.toFixed(0)} MB`,
      `${typical('found')} of ${each.functions}`,
      verdict(`${typical('ms')} ms of ${allowedMs}`, typical('ms') <= allowedMs),
      `${typical('pauseMs')} ms, ${typical('usualPauseMs')} ms`,
      each.isWatched ? '' : verdict(`${typical('readerMb')} MB`, typical('readerMb') < 100),
    ]);
  }
  printTable(
    ['Heap', 'RSS', 'Functions found', 'Whole dump', 'Longest pause with a dump, and without', "Reader's memory"],
    rows,
  );
}

function underLoad(reads = 200) {
  return withTarget([inProject('test/memory/fixtures/busy.js'), 100], async ({ pid }, nextLine) => {
    await nextLine();
    const outcomes = new Map();
    for (let count = 0; count < reads; count++) {
      const [{ waits, unseen }] = await readProcess(pid);
      const still = waits
        .filter(({ hasMoved }) => !hasMoved)
        .map(({ count, stack }) => `${count} at line ${stack[0].line}`);
      const outcome = [...still.sort(), ...unseen].join('; ');
      outcomes.set(outcome, (outcomes.get(outcome) ?? 0) + 1);
    }
    printTable(['What stood still, where 12 calls are stuck', 'Reads'], [...outcomes]);
  });
}

const [first, second] = process.argv.slice(2);
console.log(describeMachine());
await (first === 'load' ? underLoad(second) : costs(first));
