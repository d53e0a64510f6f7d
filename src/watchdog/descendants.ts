/**
 * Children and worker threads inherit the flags that preloaded us, and resolve them from their own folder, where
 * `futurelock/register` may mean nothing. They are given its absolute location.
 */
import { realpathSync } from 'node:fs';
import Module, { createRequire, syncBuiltinESMExports } from 'node:module';
import { delimiter, isAbsolute, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import threads, { type WorkerOptions } from 'node:worker_threads';
import { warnOnce } from '../core/faults.js';
import { observeMethod } from '../core/patch.js';
import { variableOf } from './settings.js';

/** What a thread or a process was started with. */
interface Flags {
  execArgv: string[];
  nodeOptions: string | undefined;
}

/** Names the flags that a worker thread would have found in `process`, had we not chosen others for it. */
const INHERITED = 'futurelock.flags.v1';
const PRELOADING = /^(--import|--require|-r)(?:=(.*))?$/s;
/** As Node splits NODE_OPTIONS: at spaces, but not within double quotes, where a backslash escapes. */
const WORD = /(?:"(?:\\.|[^"\\])*"|[^ "])+/gs;
let isPassedOn = false;

/** `register` is the URL of our register.js. With `add`, no flag of this process need name it yet. */
export function passPreloadOn(register: string, { add = false } = {}): void {
  if (isPassedOn && !add) return;
  isPassedOn = true;
  try {
    const inherited = threads.getEnvironmentData(INHERITED) as Flags | undefined;
    bequeath(undefined);
    const { execArgv, nodeOptions } = inherited ?? currentFlags();
    const hasPreload = add && execArgv.some((_, at) => preloadAt(execArgv, at, register));
    // On Node 20, any `--import` sends a CommonJS entry to the loader of ES modules, which refuses one in TypeScript.
    const added = add && !hasPreload ? ['--require', requiredPathOf(register)] : [];
    const flags: Flags = {
      execArgv: [...withAbsolutePreload(execArgv, register), ...added],
      nodeOptions: nodeOptions && optionsWithAbsolutePreload(nodeOptions, register),
    };
    const differ = inherited !== undefined || JSON.stringify(flags) !== JSON.stringify(currentFlags());
    // In place, because `cluster` may hold the array already.
    process.execArgv.splice(0, Infinity, ...flags.execArgv);
    setVariable('NODE_OPTIONS', flags.nodeOptions);
    // Or a child would leave its report in its own folder.
    const report = variableOf('report');
    if (process.env[report]) process.env[report] = resolve(process.env[report]);
    if (differ) wrapWorker(flags);
    if (differ && `${flags.execArgv} ${flags.nodeOptions}`.includes('register.cjs')) guideLoaderThread();
  } catch (error) {
    warnOnce('A child in another folder may not find futurelock/register', error);
  }
}

/**
 * `module.register` starts Node's loader thread, which runs each `--require` again, as it was written, from the current folder.
 * If the program has left the first one, that thread is given its packages in NODE_PATH.
 */
function guideLoaderThread(): void {
  const first = process.cwd();
  observeMethod(Module, 'register', {
    before() {
      if (process.cwd() === first) return undefined;
      const { NODE_PATH } = process.env;
      const folders = createRequire(resolve(first, 'any.js')).resolve.paths('futurelock') ?? [];
      process.env.NODE_PATH = [NODE_PATH, ...folders].filter(Boolean).join(delimiter);
      return { NODE_PATH };
    },
    exit: ({ NODE_PATH }) => setVariable('NODE_PATH', NODE_PATH),
  });
  syncBuiltinESMExports();
}

/** A thread copies its parent's flags inside Node, where we cannot change them, unless it is given flags of its own. */
function wrapWorker(flags: Flags): void {
  let allowed: string[] | undefined;
  const { prototype } = threads.Worker;
  threads.Worker = prototype.constructor = new Proxy(threads.Worker, {
    construct(Worker, args, target) {
      const [file, options = {}] = args as [unknown, WorkerOptions?];
      if (Object(options) !== options || options.execArgv) return Reflect.construct(Worker, args, target);
      const execArgv = (allowed ??= allowedInThreads(flags.execArgv, Worker));
      const hasEnv = Boolean(options.env) && typeof options.env === 'object';
      const { nodeOptions } = currentFlags();
      bequeath({ ...flags, nodeOptions: hasEnv ? (options.env as NodeJS.ProcessEnv).NODE_OPTIONS : nodeOptions });
      // A thread that is given flags reads NODE_OPTIONS again, and the program may have changed that for its children.
      if (!hasEnv) setVariable('NODE_OPTIONS', flags.nodeOptions);
      try {
        return Reflect.construct(Worker, [file, Object.create(options, { execArgv: { value: execArgv } })], target);
      } finally {
        setVariable('NODE_OPTIONS', nodeOptions);
        bequeath(undefined);
      }
    },
  });
  syncBuiltinESMExports();
}

/** Node refuses a thread the flags that apply to the whole process, and only its error says which those are. */
function allowedInThreads(execArgv: string[], Worker: typeof threads.Worker): string[] {
  let refused = '';
  try {
    // The unknown flag makes sure that it throws.
    new Worker('', { eval: true, execArgv: ['--futurelock', ...execArgv] }).unref();
  } catch (error) {
    refused = `${(error as Error).message},`;
  }
  let isRefused = false;
  const rest = execArgv.filter((word) => {
    // A word without a dash is the value of the flag before it.
    if (word.startsWith('-')) isRefused = refused.includes(` ${word},`);
    return !isRefused;
  });
  // Node stops reading at such a value, so there may be more.
  return rest.length < execArgv.length ? allowedInThreads(rest, Worker) : rest;
}

function currentFlags(): Flags {
  return { execArgv: process.execArgv, nodeOptions: process.env.NODE_OPTIONS };
}

function bequeath(flags: Flags | undefined): void {
  threads.setEnvironmentData(INHERITED, flags as Flags);
}

function setVariable(name: string, value: string | undefined): void {
  if (value === undefined) delete process.env[name];
  else process.env[name] = value;
}

function requiredPathOf(register: string): string {
  return fileURLToPath(register).replace(/\.js$/, '.cjs');
}

/** Rewrites the flags that preload us to work from any folder. The result has a word for each word of `args`. */
export function withAbsolutePreload(args: readonly string[], register: string): string[] {
  return args.map((word, at) => {
    const preload = preloadAt(args, at, register);
    return preload ? word.slice(0, -preload.written.length) + preload.location : word;
  });
}

/** The same for NODE_OPTIONS. The rest of it stays as it was written. */
export function optionsWithAbsolutePreload(options: string, register: string): string {
  const words = (options.match(WORD) ?? []).map(unquote);
  const rewritten = withAbsolutePreload(words, register);
  let at = -1;
  return options.replace(WORD, (written) => (rewritten[++at] === words[at] ? written : quote(rewritten[at]!)));
}

/** For the word that holds the flag's value, which may be joined to it by `=`. */
function preloadAt(
  args: readonly string[],
  at: number,
  register: string,
): { written: string; location: string } | undefined {
  const joined = PRELOADING.exec(args[at]!)?.[2] !== undefined;
  const [, flag, written] = PRELOADING.exec(joined ? args[at]! : `${args[at - 1]}=${args[at]}`) ?? [];
  if (!flag || !written || (!joined && flag !== args[at - 1])) return undefined;
  const imported = fileURLToPath(register);
  const required = requiredPathOf(register);
  const isPlainlyOurs = ['futurelock/register', register, imported, required].includes(written);
  if (!isPlainlyOurs && ![imported, required].includes(resolved(written))) return undefined;
  const isAnchored = isAbsolute(written) || written.startsWith('file:');
  return { written, location: isAnchored ? written : flag === '--import' ? register : required };
}

/** A path, a URL, or our package under an alias. */
function resolved(specifier: string): string {
  if (!specifier.includes('register')) return '';
  try {
    const path = specifier.startsWith('file:') ? fileURLToPath(specifier) : specifier;
    return realpathSync(isAbsolute(path) ? path : createRequire(resolve('any.js')).resolve(path));
  } catch {
    return '';
  }
}

function unquote(word: string): string {
  return word.replace(/"((?:\\.|[^"\\])*)"/gs, (_, quoted: string) => quoted.replace(/\\(.)/gs, '$1'));
}

function quote(word: string): string {
  return /[ "]/.test(word) ? `"${word.replace(/["\\]/g, '\\$&')}"` : word;
}
