// What it costs to wrap a real build or suite in `futurelock run --timeout`. Arguments name a command of your own. Linux only.
import { join } from 'node:path';
import { compareCommands } from '../support/commands.js';
import { describeMachine, printTable } from '../support/measure.js';

const ROOT = join(import.meta.dirname, '../..');
const WRAPPER = [process.execPath, join(ROOT, 'dist/cli/main.js'), 'run', '--timeout', '10m'];
const MAX_RATIO = 1.15;
const OURS = ['npm run typecheck', 'npx eslint src/cli src/report', 'npx vitest run test/diagnose'];

const own = process.argv.slice(2);
const commands = own.length > 0 ? [own] : OURS.map((line) => line.split(' '));
const cwd = own.length > 0 ? (process.env.INIT_CWD ?? '.') : ROOT;

function measure(command) {
  return [`\`${command.join(' ')}\``, ...compareCommands(command, [...WRAPPER, ...command], cwd, MAX_RATIO)];
}

console.log(describeMachine());
printTable(['CPU time', 'Alone', 'Wrapped', 'Ratio', 'Target'], commands.map(measure));
