#!/usr/bin/env node
import { createRequire } from 'node:module';
import { FuturelockError } from '../core/errors.js';
import { quoted } from '../report/render/phrases.js';
import { USAGE_CODE, usageError } from './usage.js';

type Command = (args: string[]) => void | Promise<void>;

/** Loaded on demand, so that a watched program does not pay for the renderers. */
const COMMANDS = new Map<string, () => Promise<Command>>([
  ['run', async () => (await import('./run.js')).run],
  ['dump', async () => (await import('./dump.js')).dump],
  ['show', async () => (await import('./show.js')).show],
]);

const USAGE = `Usage: futurelock run [flags] SCRIPT|COMMAND [args]   run a program under the watchdog
       futurelock dump [PID] [flags]                  ask a live process, or list the watched ones
       futurelock show [REPORT] [flags]               render a saved report, or log lines`;

const HELP = `Finds out why a Node.js program hangs.

${USAGE}

\`futurelock COMMAND --help\` lists a command's flags, and \`futurelock --version\` prints the version.`;

async function main([name, ...args]: string[]): Promise<void> {
  if (name === undefined) throw usageError('Name a command.', USAGE);
  if (name === 'help' && COMMANDS.has(args[0] ?? '')) return main([args[0]!, '--help']);
  if (['--help', '-h', 'help'].includes(name)) return console.log(HELP);
  if (['--version', '-v'].includes(name))
    return console.log(createRequire(import.meta.url)('../../package.json').version);
  const load = COMMANDS.get(name);
  if (!load) {
    const hint = /\.[cm]?[jt]s$/.test(name) ? ' To run it, put `run` in front.' : '';
    throw usageError(`Unknown ${name.startsWith('-') ? 'flag' : 'command'} ${quoted(name)}.${hint}`, USAGE);
  }
  const command = await load();
  await command(args);
}

main(process.argv.slice(2)).catch((error: unknown) => {
  if (!(error instanceof FuturelockError)) throw error;
  console.error(`futurelock: ${error.message}`);
  process.exitCode = error.code === USAGE_CODE || error.code.endsWith('_SETTING') ? 2 : 1;
});
