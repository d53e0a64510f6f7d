import { types } from 'node:util';
import { type CallSite, captureSite } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { closeEntry, openEntry } from '../core/entries.js';
import { FuturelockError } from '../core/errors.js';
import type { Future } from '../executor/future.js';
import { isFuture, type RunningEntry, startEntry } from '../executor/task.js';
import { openFindingsOf } from '../monitor/monitor.js';
import { borrowHooks } from '../record/watching.js';
import { acquireWatchdog, type Lease, logsToScreen, onVerdict } from './control.js';
import type { Verdict } from './examiner.js';
import { HangError } from './hang-error.js';
import { parseOptions, type WatchdogOptions } from './settings.js';

const CALLER_DEPTH = 3;

/** All calls share one lease, and never give it back. */
const lease: Lease = { options: {} };

/**
 * Runs a generator function or an async function under the watchdog, which goes on watching afterwards.
 *
 * Rejects with a `HangError` only if the entry itself is confirmed stuck, and then drops a generator entry.
 */
export function run<T>(entry: () => Future<T>, options?: WatchdogOptions): Promise<Awaited<T>>;
export function run<T>(entry: () => T, options?: WatchdogOptions): Promise<Awaited<T>>;
export function run(entry: () => unknown, options?: WatchdogOptions): Promise<unknown> {
  let giveBack;
  try {
    checkEntry(entry);
    const watched = watch(options);
    // A function that began before the promise hooks did could never be shown to be stuck.
    giveBack = watched && !types.isGeneratorFunction(entry) ? borrowHooks() : undefined;
    const since = now();
    const started = entry();
    const task = isFuture(started) ? startEntry(started) : undefined;
    const result = task?.promise ?? Promise.resolve(started);
    if (giveBack) void result.then(giveBack, giveBack);
    return watched ? unlessStuck(result, task, since, captureSite(CALLER_DEPTH, run)) : result;
  } catch (error) {
    giveBack?.();
    return Promise.reject(error);
  }
}

function watch(options: WatchdogOptions | undefined): boolean {
  const { disabled, ...parsed } = parseOptions(options);
  if (disabled) return false;
  lease.options = { ...lease.options, ...parsed, ...(disabled === false && { disabled }) };
  return acquireWatchdog(lease);
}

function unlessStuck(
  result: Promise<unknown>,
  task: RunningEntry<unknown> | undefined,
  since: number,
  caller: CallSite,
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const entry = openEntry(task?.subject ?? result, since);
    const unsubscribe = onVerdict((verdict) => {
      const judged = verdict.diagnosis.entries.find(({ id }) => id === entry.id);
      if (!judged?.stuck) return;
      settle(reject)(thrownFrom(caller, hangErrorOf(verdict, judged.findings)));
      task?.drop();
    });
    const settle = (outcome: (value: unknown) => void) => (value: unknown) => {
      closeEntry(entry);
      unsubscribe();
      outcome(value);
    };
    result.then(settle(resolve), settle(reject));
  });
}

/** The error for an entry that waits behind the findings with these `keys`. */
function hangErrorOf(verdict: Verdict, keys: readonly string[]): HangError {
  const report = verdict.report();
  const shown = openFindingsOf(
    report,
    verdict.diagnosis.findings.filter(({ key }) => keys.includes(key)),
  );
  return new HangError(report, shown.length > 0 ? shown : undefined);
}

/** Node prints the stack of an uncaught error. Our own frames, or a second copy of the diagnosis, would bury the first. */
function thrownFrom(caller: CallSite, error: Error): Error {
  const frames = caller.frames.map(({ file, line, column }) => `    at ${file}:${line}:${column}`);
  const text = logsToScreen() ? 'The entry is stuck, as diagnosed above.' : `${error.message}\n`;
  error.stack = [`${error.name}: ${text}`, ...frames].join('\n');
  return error;
}

function checkEntry(entry: unknown): void {
  const tag = Object.prototype.toString.call(entry).slice('[object '.length, -1);
  if (typeof entry === 'function' && tag !== 'AsyncGeneratorFunction') return;
  const remedy =
    tag === 'AsyncGeneratorFunction'
      ? 'an async generator function. Write `function*` or `async function`, not both.'
      : tag === 'Promise' || tag === 'Generator'
        ? `a ${tag.toLowerCase()}. Pass the function itself: run(main), not run(main()).`
        : `a value of type ${tag}.`;
  throw new FuturelockError(
    'ERR_FUTURELOCK_INVALID_ARGUMENT',
    `run() takes a generator function or an async function, but it was given ${remedy}`,
  );
}
