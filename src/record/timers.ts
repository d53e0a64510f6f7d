/** Notes who set each timer. Node's own lists say which are pending, so that none is kept alive here. */
import { executionAsyncResource } from 'node:async_hooks';
import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers';
import timerPromises from 'node:timers/promises';
import { types } from 'node:util';
import { type CallSite, callerAt, captureSite, isUsersCall } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { type AnyFunction, observeMethod, type Observer, onDemand, type Undo } from '../core/patch.js';
import { packageNameOf } from '../core/stack.js';
import { timerLinks } from '../core/promise-links.js';
import { clearTimeout, MAX_TIMER_MS, setTimeout } from '../core/timers.js';
import { tracing } from '../core/tracing.js';
import { handOut } from './awaits.js';
import { promiseBeingMade } from './context.js';
import { noteHandOff } from './hand-offs.js';
import { hooks } from './hooks.js';
import { coveredLibraries, noteOrigin, originAt, origins, siteWithinBudget } from './origins.js';
import { detailOf, type Origin } from './records.js';
import { running } from './running.js';
import { identityOf, recordOf } from './stamps.js';

/** Node keeps one circular list for each delay, and puts a new timer just after its head. */
interface Linked {
  _idleNext: Linked | null;
  _idlePrev: Linked | null;
}

export interface Timeout extends Linked {
  _idleTimeout: number;
  _repeat: number | null;
  _onTimeout: unknown;
  hasRef(): boolean;
}

/** How many frames are searched for the user's call. Intervals are few, and a library's may be set deep inside it. */
const TIMEOUT_DEPTH = 8;
const INTERVAL_DEPTH = 32;
/** Only a loop of immediates keeps a process alive, so a sample of them is enough. */
const IMMEDIATE_SAMPLE_MS = 20;
const lists = new Map<number, Linked>();
let sweepAt = 64;
let immediate: Origin | undefined;

const SETTING: Observer = {
  after(_, args, timer: Timeout, entry) {
    timerLinks.listener?.(timer, args[0]);
    // A test runner's fake timer is in no list.
    if ((tracing.light && !tracing.lines) || !timer?._idlePrev) return;
    const origin = note(timer, timer._idlePrev, entry);
    if (hooks.on || running.held) attribute(timer, origin);
  },
};

/** For a function that sets a timer of its first argument's delay, and returns something else. */
const HIDING_TIMER: Observer = {
  after(_, [delay = 1], result: unknown, entry) {
    if ((tracing.light && !tracing.lines) || typeof delay !== 'number' || !(delay >= 0 && delay <= MAX_TIMER_MS))
      return;
    // Node does not give this timer out, but another of the same delay lands beside it.
    const neighbour = setTimeout(ignore, delay) as unknown as Timeout;
    const { _idleNext: timer, _idlePrev: list } = neighbour;
    clearTimeout(neighbour as never);
    if (!timer || timer === list || origins.get(timer)) return;
    const origin = note(timer as Timeout, list!, entry);
    const record = types.isPromise(result) ? recordOf(result) : undefined;
    if (!record) return;
    record.kind = 'bare';
    const { made } = Object.assign(detailOf(record), { timer: origin });
    // With a signal, the promise wraps another.
    if (made) Object.assign(made, { started: [{ subject: new WeakRef(timer), origin }], through: undefined });
    handOut(record);
  },
};

const SAMPLING: Observer = {
  after(_, __, ___, entry) {
    if (immediate && Math.abs(now() - immediate.since) < IMMEDIATE_SAMPLE_MS) return;
    immediate = originAt(captureSite(TIMEOUT_DEPTH, entry));
  },
};

/** Call it before the program can keep a reference to the originals. */
export const watchTimers = onDemand(() =>
  seenByImports([
    observeMethod(timers, 'setTimeout', SETTING, [globalThis, 'setTimeout']),
    observeMethod(timers, 'setInterval', SETTING, [globalThis, 'setInterval']),
    observeMethod(timerPromises, 'setTimeout', HIDING_TIMER),
    observeMethod(AbortSignal, 'timeout', HIDING_TIMER),
  ]),
);

export function watchImmediates(): Undo[] {
  return seenByImports([observeMethod(timers, 'setImmediate', SAMPLING, [globalThis, 'setImmediate'])]);
}

/** Passes patches of Node's exports, and their undoing, on to the ES modules that import them. */
export function seenByImports(undos: Undo[]): Undo[] {
  syncBuiltinESMExports();
  return [...undos, syncBuiltinESMExports];
}

/** The pending timers of the delays that have been seen, with what was noted of each. */
export function* pendingTimers(): Generator<[Timeout, Origin | undefined]> {
  for (const list of lists.values()) {
    for (let link = list._idlePrev; link && link !== list; link = link._idlePrev) {
      yield [link as Timeout, origins.get(link)];
    }
  }
}

/** A call of `setImmediate` from a moment ago, if there was one. */
export function recentImmediate(): Origin | undefined {
  return immediate && now() - immediate.since < IMMEDIATE_SAMPLE_MS * 5 ? immediate : undefined;
}

function note(timer: Timeout, list: Linked, entry: AnyFunction): Origin {
  const depth = timer._repeat === null ? TIMEOUT_DEPTH : INTERVAL_DEPTH;
  const origin = noteOrigin(timer, siteWithinBudget(entry, depth));
  origin.delayMs = timer._idleTimeout;
  if (origin.site) explain(origin, origin.site, timer._repeat !== null, depth);
  else if (running.inLibrary) origin.whose = 'library';
  if (lists.set(Math.trunc(timer._idleTimeout), list).size < sweepAt) return origin;
  for (const [delay, other] of lists) if (!other._idleNext || other._idleNext === other) lists.delete(delay);
  sweepAt = Math.max(sweepAt, lists.size * 2);
  return origin;
}

function explain(origin: Origin, site: CallSite, isInterval: boolean, depth: number): void {
  const firing = origins.get(executionAsyncResource());
  const isUsers = isUsersCall({ frames: site.frames, places: site.places?.slice(0, depth) });
  const caller = callerAt(site);
  origin.isCausedByUser = isUsers || firing?.isCausedByUser === true;
  // A timer that sets itself again is one wait that polls.
  if (caller && firing?.delayMs !== undefined && callerAt(firing.site) === caller) {
    origin.rounds = { count: (firing.rounds?.count ?? 1) + 1, since: firing.rounds?.since ?? firing.since };
  }
  // Such as the one with which every HTTP server checks its connections.
  if (isInterval && site.places?.[0]?.whose === 'node') origin.whose = 'library';
  else if (caller?.whose === 'user') origin.whose = 'user';
  else if (running.inLibrary) origin.whose = 'library';
  else if (caller && (isInterval || !isUsers)) {
    const isCovered = coveredLibraries.has(packageNameOf(caller.frame.file)) || firing?.whose === 'library';
    origin.whose = isCovered ? 'library' : 'unknown';
  }
}

function attribute({ _repeat, _idleTimeout, _onTimeout }: Timeout, timer: Origin): void {
  const maker = promiseBeingMade() ?? running.adopter ?? running.actor;
  if (_repeat === null && !maker) running.strayTimer = timer;
  else if (_repeat === null && !maker!.settled) detailOf(maker!).timer = timer;
  if (!running.held) return;
  const type = _repeat === null ? 'timer' : 'interval';
  const dueAt = timer.since + _idleTimeout;
  noteHandOff(running.held, timer, () => ({ type, timer, dueAt, callback: identityOf(_onTimeout) }));
}

function ignore(): void {}
