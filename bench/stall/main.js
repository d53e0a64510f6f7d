// What a service that has stalled spends on reading its own memory, and whether its memory and its log stay flat. Linux only.
// `node bench/stall/main.js [MINUTES]`. At a threshold of 100 ms, a minute has as many looks as fifty have by default.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describeMachine, printTable } from '../support/measure.js';

const MINUTES = Number(process.argv[2] ?? 5);
const MS_PER_TICK = 10;
const REGISTER = join(import.meta.dirname, '../../dist/register.cjs');

function cpuMsIn(folder) {
  const [user, system] = readFileSync(`${folder}/stat`, 'utf8').split(') ')[1].split(' ').slice(11, 13);
  return (Number(user) + Number(system)) * MS_PER_TICK;
}

/** Each read has a thread of its own, and no other thread ends. */
function cpuOfReads(pid) {
  const threads = readdirSync(`/proc/${pid}/task`).map((id) => cpuMsIn(`/proc/${pid}/task/${id}`));
  return Math.max(0, cpuMsIn(`/proc/${pid}`) - threads.reduce((sum, ms) => sum + ms));
}

async function watch(stall) {
  const service = spawn(process.execPath, ['--require', REGISTER, join(import.meta.dirname, 'service.js'), stall], {
    env: { ...process.env, FUTURELOCK_THRESHOLD: '100ms' },
  });
  let log = '';
  service.stderr.on('data', (chunk) => (log += chunk));
  try {
    await once(service.stdout, 'data');
    const rows = [];
    for (let minute = 1, spentMs = 0; minute <= MINUTES; minute++, log = '') {
      await sleep(60_000);
      const ms = cpuOfReads(service.pid) - spentMs;
      spentMs += ms;
      const rssKb = /VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${service.pid}/status`, 'utf8'))[1];
      rows.push([stall, minute, `${(ms / 600).toFixed(1)}%`, Math.round(rssKb / 1024), log.split('\n').length - 1]);
    }
    return rows;
  } finally {
    service.kill('SIGKILL');
  }
}

console.log(describeMachine());
const rows = (await Promise.all(['lasting', 'recurring'].map(watch))).flat();
printTable(['Stall', 'Minute', 'Reads, of a core', 'RSS, MB', 'Log lines'], rows);
