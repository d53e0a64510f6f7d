/** Notes who set each timer. Node's own lists say which are pending, so that none is kept alive here. */
import { executionAsyncResource } from 'node:async_hooks';
import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers';
import timerPromises from 'node:timers/promises';
import { types } from 'node:util';
import { callerAt, captureSite, isUsersCall } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { currentEntry } from '../core/entries.js';
import { type AnyFunction, observeMethod, type Observer } from '../core/patch.js';
import { TokenBucket } from '../core/site-budget.js';
import { packageNameOf } from '../core/stack.js';
import { timerLinks } from '../core/timer-links.js';
import { clearTimeout, setTimeout } from '../core/timers.js';
import { tracing } from '../core/tracing.js';
import { handOut } from './awaits.js';
import { promiseBeingMade } from './context.js';
import { noteHandOff } from './hand-offs.js';
import { hooks } from './hooks.js';
import { observers } from './pending/observers.js';
import { detailOf, type Started } from './records.js';
import { running } from './running.js';
import { identityOf, privateField, recordOf } from './stamps.js';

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

export interface TimerStart extends Started {
  /**
   * - `user`: also a one-shot that a library set in a call of the user's, as with `delay(100)`.
   * - `library`: Node's, or of a library with an adapter.
   * - `unknown`: of any other library. It may be its own, or a retry or a schedule of the user's.
   */
  readonly owner: 'user' | 'library' | 'unknown';
}

/** The packages that have adapters. What they do for the user is seen without their timers. */
export const coveredLibraries = new Set<string | undefined>();

const MAX_DELAY = 2 ** 31 - 1;
/** How many frames are searched for the user's call. Intervals are few, and a library's may be set deep inside it. */
const TIMEOUT_DEPTH = 8;
const INTERVAL_DEPTH = 32;
const starts = privateField<TimerStart>();
const lists = new Map<number, Linked>();
/** A timer whose caller there was no budget to look at counts as the user's. */
const callers = new TokenBucket(256, 0.02);
let sweepAt = 64;

/** Called before the program can keep a reference to the originals. */
export function watchTimers(): void {
  for (const method of ['setTimeout', 'setInterval'] as const) {
    const isNodes = globalThis[method] === timers[method];
    observeMethod(timers, method, SETTING);
    if (isNodes) Reflect.set(globalThis, method, timers[method]);
  }
  observeMethod(timerPromises, 'setTimeout', HIDING_TIMER);
  observeMethod(AbortSignal, 'timeout', HIDING_TIMER);
  syncBuiltinESMExports();
}

/** The pending timers of the delays that have been seen, with what was noted of each. */
export function* pendingTimers(): Generator<[Timeout, TimerStart | undefined]> {
  for (const list of lists.values()) {
    for (let link = list._idlePrev; link && link !== list; link = link._idlePrev) {
      yield [link as Timeout, starts.get(link)];
    }
  }
}

const SETTING: Observer = {
  after(_, args, timer: Timeout, entry) {
    timerLinks.listener?.(timer, args[0]);
    observers.timer?.(timer, args[1], entry);
    // A test runner's fake timer is in no list.
    if (tracing.light || !timer?._idlePrev) return;
    const started = note(timer, timer._idlePrev, entry);
    if (hooks.on || running.held) attribute(timer, started);
  },
};

/** For a function that sets a timer of its first argument's delay, and returns something else. */
const HIDING_TIMER: Observer = {
  after(_, [delay = 1], result: unknown, entry) {
    if (types.isPromise(result)) observers.sleep?.(result, delay);
    if (tracing.light || typeof delay !== 'number' || !(delay >= 0 && delay <= MAX_DELAY)) return;
    // Node does not give this timer out, but another of the same delay lands beside it.
    const neighbour = setTimeout(ignore, delay) as unknown as Timeout;
    const { _idleNext: timer, _idlePrev: list } = neighbour;
    clearTimeout(neighbour as never);
    if (!timer || timer === list || starts.get(timer)) return;
    const started = note(timer as Timeout, list!, entry);
    const record = types.isPromise(result) ? recordOf(result) : undefined;
    if (!record) return;
    record.kind = 'bare';
    detailOf(record).timer = started;
    handOut(record);
  },
};

function note(timer: Timeout, list: Linked, entry: AnyFunction): Started {
  const since = now();
  const started = { since, entry: currentEntry(), ...ownerOf(timer, since, entry) };
  starts.set(timer, started);
  if (lists.set(Math.trunc(timer._idleTimeout), list).size < sweepAt) return started;
  for (const [delay, other] of lists) if (!other._idleNext || other._idleNext === other) lists.delete(delay);
  sweepAt = Math.max(sweepAt, lists.size * 2);
  return started;
}

function ownerOf(timer: Timeout, at: number, entry: AnyFunction): Pick<TimerStart, 'owner' | 'isCausedByUser'> {
  if (!callers.takeUnlessCrowded(at)) return { owner: running.inLibrary ? 'library' : 'user', isCausedByUser: true };
  const isInterval = timer._repeat !== null;
  const site = captureSite(isInterval ? INTERVAL_DEPTH : TIMEOUT_DEPTH, entry);
  const caller = callerAt(site);
  const parent = starts.get(executionAsyncResource());
  const isCausedByUser = isUsersCall(site) || parent?.isCausedByUser === true;
  // Such as the one with which every HTTP server checks its connections.
  if (isInterval && site.places?.[0]?.whose === 'node') return { owner: 'library', isCausedByUser };
  if (caller?.whose === 'user') return { owner: 'user', isCausedByUser };
  if (running.inLibrary) return { owner: 'library', isCausedByUser };
  if (!caller || (!isInterval && isUsersCall(site))) return { owner: 'user', isCausedByUser };
  const isCovered = coveredLibraries.has(packageNameOf(caller.frame.file)) || parent?.owner === 'library';
  return { owner: isCovered ? 'library' : 'unknown', isCausedByUser };
}

function attribute({ _repeat, _idleTimeout, _onTimeout }: Timeout, timer: Started): void {
  const maker = promiseBeingMade() ?? running.adopter ?? running.actor;
  if (_repeat === null && !maker) running.strayTimer = timer;
  else if (_repeat === null && !maker!.settled) detailOf(maker!).timer = timer;
  if (!running.held) return;
  const type = _repeat === null ? 'timer' : 'interval';
  const dueAt = timer.since + _idleTimeout;
  noteHandOff(running.held, timer, () => ({ type, timer, dueAt, callback: identityOf(_onTimeout) }));
}

function ignore(): void {}
