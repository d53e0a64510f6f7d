/** `futurelock run COMMAND`, and a script with a time-out: starts it as our child, and ends as it did. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { FuturelockError } from '../../core/errors.js';
import { MAX_TIMER_MS } from '../../core/timers.js';
import { quoted } from '../../report/render/phrases.js';
import { FOLDER_VARIABLE, type Settings, variableOf } from '../../watchdog/settings.js';
import { Observer } from './observer.js';
import { relaySignals } from './signals.js';
import { ProcessTree } from './tree.js';

export interface Command {
  program: string;
  args: string[];
  /** The program's path, if it is a script. */
  script: string | undefined;
  timeoutMs: number | undefined;
  settings: Settings;
}

/** As `timeout` and the shells have them. */
const CODES = { timedOut: 124, cannotRun: 126, notFound: 127, signalBase: 128 };
const PRELOAD = fileURLToPath(new URL('../../wrapped.cjs', import.meta.url));
const MAIN = fileURLToPath(new URL('../main.js', import.meta.url));

export async function runCommand(command: Command): Promise<never> {
  const folder = makeFolder();
  const ending = await supervise(command, folder).finally(() => rmSync(folder, { recursive: true, force: true }));
  if (typeof ending === 'number') process.exit(ending);
  // A shell stops its own script only if its child died of the Ctrl-C. Node handles SIGUSR1 by opening its inspector.
  if (ending !== 'SIGUSR1') process.kill(process.pid, ending);
  process.exit(CODES.signalBase + constants.signals[ending]);
}

async function supervise(command: Command, folder: string): Promise<number | NodeJS.Signals> {
  const { program, script, timeoutMs, settings } = command;
  let child: ChildProcess;
  try {
    child = start(command, folder);
    if (!child.pid) await once(child, 'spawn');
  } catch (error) {
    return refuse(program, (error as NodeJS.ErrnoException).code);
  }
  const tree = new ProcessTree(child.pid!, `${FOLDER_VARIABLE}=${folder}`);
  const observer = new Observer(tree, { settings, folder, script: script && basename(script), timeoutMs });
  const relay = relaySignals(child, (signal) => observer.onSignal(signal));

  const exited = new Promise<number | NodeJS.Signals>((resolve) =>
    child.on('error', () => {}).on('exit', (code, signal) => resolve(signal ?? code!)),
  );
  const ending = await (timeoutMs ? Promise.race([exited, sleep(Math.min(timeoutMs, MAX_TIMER_MS))]) : exited);
  if (ending === undefined) await observer.onTimeout();
  // A shell dies of a signal without passing it on, and the stuck process below it would keep the job's output open.
  if (ending === undefined || (observer.hasConcluded && relay.hasPassedOn)) {
    const survivors = await tree.end();
    if (survivors.length > 0) observer.warn(`These could not be ended: ${survivors.map(({ pid }) => pid).join(', ')}.`);
  }
  // A signal for the whole group may be heard only after the command has died of it.
  await nextTurn();
  await observer.finish({ hasFailed: ending !== 0 });
  relay.stop();
  return ending ?? CODES.timedOut;
}

/** A script runs as it does without a time-out, and so speaks and keeps its report for itself until then. */
function start({ program, args, script, settings }: Command, folder: string): ChildProcess {
  const env: NodeJS.ProcessEnv = { ...process.env, [FOLDER_VARIABLE]: folder };
  const options = { env, stdio: 'inherit' } as const;
  if (script) return spawn(process.execPath, [...process.execArgv, MAIN, 'run', script, ...args], options);
  // The file is for the whole tree.
  delete env[variableOf('report')];
  // `--import` would change the order of a CommonJS program's first ticks. Ours comes last, after Yarn's resolver.
  const flag = `--require "${PRELOAD.replace(/["\\]/g, '\\$&')}"`;
  if (!settings.disabled) env.NODE_OPTIONS = `${env.NODE_OPTIONS ?? ''} ${flag}`.trimStart();
  return spawn(program, args, options);
}

function refuse(program: string, code: string | undefined): number {
  const hint = program === basename(program) && existsSync(program) ? ' To run the one here, put ./ in front.' : '';
  const isMissing = code === 'ENOENT';
  const problem = isMissing
    ? `There is no command or script ${quoted(program)}.${hint}`
    : `${quoted(program)} cannot be run (${code}). Name an executable file or a script.`;
  console.error(`futurelock: ${problem}`);
  return isMissing ? CODES.notFound : CODES.cannotRun;
}

function makeFolder(): string {
  try {
    return mkdtempSync(join(tmpdir(), 'futurelock-run-'));
  } catch (cause) {
    const message = `No folder can be made in ${quoted(tmpdir())}. Set TMPDIR to one that is writable.`;
    throw new FuturelockError('ERR_FUTURELOCK_REPORT_PATH', message, { cause });
  }
}
