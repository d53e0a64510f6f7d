// What it costs to wrap a real build or suite in `futurelock run --timeout`. Arguments name a command of your own. Linux only.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describeMachine, median, printTable, verdict } from '../support/measure.js';

const ROOT = join(import.meta.dirname, '../..');
const WRAPPER = [process.execPath, join(ROOT, 'dist/cli/main.js'), 'run', '--timeout', '10m'];
const ROUNDS = Number(process.env.ROUNDS ?? 5);
const MAX_RATIO = 1.15;
const MS_PER_TICK = 10;
const OURS = ['npm run typecheck', 'npx eslint src/cli src/report', 'npx vitest run test/diagnose'];

const own = process.argv.slice(2);
const commands = own.length > 0 ? [own] : OURS.map((line) => line.split(' '));
const cwd = own.length > 0 ? (process.env.INIT_CWD ?? '.') : ROOT;

/** The user and system time of every process that has ended below this one. */
function childrenMs() {
  const [user, system] = readFileSync('/proc/self/stat', 'utf8').split(') ')[1].split(' ').slice(13, 15);
  return (Number(user) + Number(system)) * MS_PER_TICK;
}

function cpuMsOf([program, ...args]) {
  const before = childrenMs();
  execFileSync(program, args, { cwd, stdio: ['ignore', 'ignore', 'inherit'] });
  return childrenMs() - before;
}

function measure(command) {
  // The first run fills the caches.
  cpuMsOf([...WRAPPER, ...command]);
  const pairs = Array.from({ length: ROUNDS }, () => [cpuMsOf(command), cpuMsOf([...WRAPPER, ...command])]);
  const ratio = median(pairs.map(([plain, wrapped]) => wrapped / plain));
  const seconds = (side) => `${(median(pairs.map((pair) => pair[side])) / 1000).toFixed(2)} s`;
  const isMet = ratio <= MAX_RATIO;
  return [`\`${command.join(' ')}\``, seconds(0), seconds(1), `${ratio.toFixed(2)}×`, verdict(`${MAX_RATIO}×`, isMet)];
}

console.log(describeMachine());
printTable(['CPU time', 'Alone', 'Wrapped', 'Ratio', 'Target'], commands.map(measure));
