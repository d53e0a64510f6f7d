/**
 * `futurelock run`. The program runs in this very process, so its PID, stdio, signals and exit code are the command's
 * own: a parent that relayed them would deliver Ctrl-C twice, and leave an orphan after SIGKILL.
 */
import { createRequire, runMain } from 'node:module';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { FuturelockError } from '../core/errors.js';
import { printable, quoted } from '../report/render/phrases.js';
import { acquireWatchdog, currentWatchdog } from '../watchdog/control.js';
import { passPreloadOn } from '../watchdog/descendants.js';
import {
  flagOf,
  isSwitch,
  parseSetting,
  readEnvironment,
  SETTING_NAMES,
  SETTING_OF_FLAG,
  unknownSetting,
  variableOf,
} from '../watchdog/settings.js';
import { speakUnasked } from '../watchdog/pending/teller.js';
import { usageError } from './usage.js';

const USAGE = 'Usage: futurelock run [flags] SCRIPT [args]';
const HELP = `${USAGE}

Runs an unmodified program under the watchdog, and says what it is waiting for when it stands still, will not exit, or
ends half-way. Everything after SCRIPT is the program's own.

  --threshold TIME        how long a wait may go without progress: 300ms, 2m; 5s by default
  --report FILE           keep a JSON report here; {pid} is expanded
  --trace LEVEL           light, resources, or all (the default): the line of every promise, timer and socket
  --exit WHEN             when to exit with code 70: drained (the default), hung, never
  --unhealthy-after TIME  treat a finding that has been open this long as a confirmed one
  --ask-database          ask the database server who blocks a stalled query
  --ignore LIST           resource names, routes and fingerprints to stay quiet about; may be repeated
  --disabled              watch and patch nothing

Each is also a variable, such as FUTURELOCK_THRESHOLD. Node's own flags go in NODE_OPTIONS.`;

const FLAGS = {
  ...Object.fromEntries(
    [...SETTING_OF_FLAG].map(([flag, name]) => [flag, { type: isSwitch(name) ? 'boolean' : 'string' } as const]),
  ),
  help: { type: 'boolean', short: 'h' },
} as const;

export function run(args: string[]): void {
  const { tokens } = parseArgs({ args, options: FLAGS, strict: false, tokens: true });
  const scriptAt = tokens.find(({ kind }) => kind === 'positional')?.index ?? args.length;
  const flags = tokens.filter((token) => token.kind === 'option').filter(({ index }) => index < scriptAt);
  if (flags.some(({ name }) => name === 'help')) return console.log(HELP);

  // As variables, the flags reach the processes that the program forks.
  Object.assign(process.env, variablesOf(flags));
  process.env[variableOf('trace')] ||= 'all';
  const options = readEnvironment((error) => {
    throw error;
  });
  const [script, ...scriptArgs] = args.slice(scriptAt);
  if (script === undefined) throw usageError('run needs a script.', USAGE);
  process.argv.splice(1, Infinity, findScript(script), ...scriptArgs);

  if (acquireWatchdog({ options, preload: true })) {
    speakUnasked();
    // An earlier run's report would pass for this one's.
    if (options.report) currentWatchdog()?.writeReport();
    passPreloadOn(new URL('../register.js', import.meta.url).href, { add: true });
  }
  // From a turn of its own, a CommonJS program's ticks and promises run in their usual order.
  setImmediate(() => runMain());
}

function variablesOf(flags: { name: string; rawName: string; value?: string }[]): Record<string, string> {
  const variables: Record<string, string> = {};
  for (const { name, rawName, value: given } of flags) {
    const setting = SETTING_OF_FLAG.get(name);
    if (!setting)
      throw unknownSetting(
        `flag ${printable(rawName)}`,
        SETTING_NAMES.map((each) => `--${flagOf(each)}`),
      );
    const value = given ?? (isSwitch(setting) ? 'true' : undefined);
    if (value === undefined || value.startsWith('--')) throw usageError(`${rawName} needs a value.`, USAGE);
    const parsed = String(parseSetting(setting, value, rawName)[setting]);
    const variable = variableOf(setting);
    variables[variable] = setting === 'ignore' && variables[variable] ? `${variables[variable]},${parsed}` : parsed;
  }
  return variables;
}

function findScript(script: string): string {
  const path = resolve(script);
  try {
    createRequire(import.meta.url).resolve(path);
    return path;
  } catch (cause) {
    const message = `There is no script ${quoted(script)} in ${printable(process.cwd())}. Name a file that \`node\` can run.`;
    throw new FuturelockError('ERR_FUTURELOCK_NO_SCRIPT', message, { cause });
  }
}
