import { execFileSync } from 'node:child_process';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** The CPU time that `work` takes, on every thread of this process, so garbage collection counts. */
export async function cpuMs(work) {
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}

/** Live bytes on the heap. Needs `--expose-gc`. */
export function liveBytes() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

/** Runs a script in a new process, and gives the JSON that it prints. */
export function inOwnProcess(script, args) {
  const argv = ['--expose-gc', fileURLToPath(script), ...args.map(String)];
  return JSON.parse(execFileSync(process.execPath, argv, { encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] }));
}

export function printTable(titles, rows) {
  const line = (cells) => `| ${cells.join(' | ')} |`;
  console.log(`\n${[titles, titles.map(() => '---'), ...rows].map(line).join('\n')}`);
}

export function verdict(target, isMet) {
  return `${target}: ${isMet ? 'met' : '**missed**'}`;
}

export function describeMachine() {
  return `Node ${process.versions.node}, ${cpus().length} cores of ${cpus()[0].model.trim()}, ${process.platform}`;
}
