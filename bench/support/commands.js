// Compares the CPU time of whole commands, with every process that they start. Linux only.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { median, verdict } from './measure.js';

const ROUNDS = Number(process.env.ROUNDS ?? 5);
const MS_PER_TICK = 10;

/** The cells of a row: the time of each, their ratio, and whether that is at most `maxRatio`. */
export function compareCommands(plain, watched, cwd, maxRatio) {
  // The first run fills the caches.
  cpuMsOf(watched, cwd);
  const pairs = Array.from({ length: ROUNDS }, () => [cpuMsOf(plain, cwd), cpuMsOf(watched, cwd)]);
  const ratio = median(pairs.map(([alone, withUs]) => withUs / alone));
  const seconds = (side) => `${(median(pairs.map((pair) => pair[side])) / 1000).toFixed(2)} s`;
  return [seconds(0), seconds(1), `${ratio.toFixed(2)}×`, verdict(`${maxRatio}×`, ratio <= maxRatio)];
}

export function cpuMsOf([program, ...args], cwd) {
  const before = childrenMs();
  execFileSync(program, args, { cwd, maxBuffer: Infinity, stdio: ['ignore', 'pipe', 'pipe'] });
  return childrenMs() - before;
}

/** The user and system time of every process that has ended below this one. */
function childrenMs() {
  const [user, system] = readFileSync('/proc/self/stat', 'utf8').split(') ')[1].split(' ').slice(13, 15);
  return (Number(user) + Number(system)) * MS_PER_TICK;
}
