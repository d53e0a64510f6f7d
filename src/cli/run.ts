/** `futurelock run`: reads the flags, and tells a script from a command. */
import { accessSync, constants, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { FuturelockError } from '../core/errors.js';
import { unlessGone } from '../core/gone.js';
import { printable, quoted } from '../report/render/phrases.js';
import {
  DEFAULTS,
  flagOf,
  isSwitch,
  parseSetting,
  readEnvironment,
  SETTING_NAMES,
  SETTING_OF_FLAG,
  unknownSetting,
  variableOf,
} from '../watchdog/settings.js';
import { usageError } from './usage.js';

const USAGE = 'Usage: futurelock run [flags] SCRIPT|COMMAND [args]';
const HELP = `${USAGE}

Runs an unmodified program under the watchdog, and says what it is waiting for when it stands still, will not exit, or
ends half-way. With a command, such as \`npm test\`, every Node process below it is watched. Everything after SCRIPT or
COMMAND is the program's own.

  --timeout TIME          after this long, explain the whole tree of processes, end it, and exit with code 124
  --threshold TIME        how long a wait may go without progress: 300ms, 2m; 5s by default
  --report FILE           keep a JSON report here; {pid} is expanded
  --trace LEVEL           light, resources (a command's default), or all (a script's): the line of every promise,
                          timer and socket
  --exit WHEN             when to exit with code 70: drained (the default), hung, never
  --unhealthy-after TIME  treat a finding that has been open this long as a confirmed one
  --ask-database          ask the database server who blocks a stalled query
  --ignore LIST           resource names, routes and fingerprints to stay quiet about; may be repeated
  --disabled              watch and patch nothing

All but --timeout are also variables, such as FUTURELOCK_THRESHOLD. Node's own flags go in NODE_OPTIONS.`;

const FLAGS = {
  ...Object.fromEntries(
    [...SETTING_OF_FLAG].map(([flag, name]) => [flag, { type: isSwitch(name) ? 'boolean' : 'string' } as const]),
  ),
  timeout: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
} as const;

interface Flag {
  name: string;
  rawName: string;
  value?: string;
}

export async function run(args: string[]): Promise<void> {
  const { tokens } = parseArgs({ args, options: FLAGS, strict: false, tokens: true });
  const programAt = tokens.find(({ kind }) => kind === 'positional')?.index ?? args.length;
  const flags = tokens.filter((token) => token.kind === 'option').filter(({ index }) => index < programAt);
  if (flags.some(({ name }) => name === 'help')) return console.log(HELP);

  // As variables, the flags reach the processes that the program starts.
  Object.assign(process.env, variablesOf(flags.filter(({ name }) => name !== 'timeout')));
  const timeout = flags.findLast(({ name }) => name === 'timeout');
  const timeoutMs = timeout && parseSetting('threshold', valueOf(timeout), timeout.rawName).threshold;
  const options = readEnvironment();
  const [program, ...programArgs] = args.slice(programAt);
  if (!program) throw usageError('run needs a script or a command.', USAGE);

  // Each way loads only its own code: a wrapper that stays in a pipeline must cost next to nothing.
  const script = findScript(program);
  if (script && !timeoutMs) return (await import('./script.js')).runScript(script, programArgs, options);
  const { runCommand } = await import('./command/index.js');
  return runCommand({ program, args: programArgs, script, timeoutMs, settings: { ...DEFAULTS, ...options } });
}

function variablesOf(flags: Flag[]): Record<string, string> {
  const variables: Record<string, string> = {};
  for (const flag of flags) {
    const setting = SETTING_OF_FLAG.get(flag.name);
    if (!setting) {
      const known = ['timeout', ...SETTING_NAMES.map(flagOf)].map((name) => `--${name}`);
      throw unknownSetting(`flag ${printable(flag.rawName)}`, known);
    }
    const value = valueOf(flag, isSwitch(setting) ? 'true' : undefined);
    const parsed = String(parseSetting(setting, value, flag.rawName)[setting]);
    const variable = variableOf(setting);
    variables[variable] = setting === 'ignore' && variables[variable] ? `${variables[variable]},${parsed}` : parsed;
  }
  return variables;
}

function valueOf({ rawName, value: given }: Flag, otherwise?: string): string {
  const value = given ?? otherwise;
  if (value === undefined || value.startsWith('--')) throw usageError(`${rawName} needs a value.`, USAGE);
  return value;
}

/** A word is a script if it has a script's extension, or names a module that is not executable. Otherwise it is a command. */
function findScript(word: string): string | undefined {
  const path = resolve(word);
  const file = unlessGone(() => createRequire(import.meta.url).resolve(path));
  if (!/\.[cm]?[jt]sx?$/.test(word)) {
    // To Node, `turbo` would also mean turbo.json.
    return file && !file.endsWith('.json') && !isExecutable(path) ? path : undefined;
  }
  if (file) return path;
  const message = `There is no script ${quoted(word)} in ${printable(process.cwd())}. Name a file that \`node\` can run.`;
  throw new FuturelockError('ERR_FUTURELOCK_NO_SCRIPT', message);
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
