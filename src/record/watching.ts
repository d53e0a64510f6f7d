/** Turns the recording on, a part at a time: the promise hook slows every promise, so it waits for a reason. */
import { now } from '../core/clock.js';
import { currentEntry } from '../core/entries.js';
import { contained } from '../core/faults.js';
import { onDemand, type Undo } from '../core/patch.js';
import { listedHandles, signalListeners } from '../core/process-handles.js';
import { onPromiseLink, onTimersNeeded } from '../core/promise-links.js';
import { setTimeout } from '../core/timers.js';
import { tracing } from '../core/tracing.js';
import { watchAtomics, watchChannels, watchSockets } from './handles.js';
import { fail, followClaims, hooks, openSteps, otherRealms, runHook } from './hooks.js';
import { type Realm, realmOf, watchCombinators, watchGenerators, watchSpecies } from './language.js';
import { forgetLateWaits } from './late-awaits.js';
import { watchListeners } from './listeners.js';
import { detailOf } from './records.js';
import { ensureRecord } from './stamps.js';
import { watchImmediates, watchTimers } from './timers.js';

type RealmPatch = (global: typeof globalThis) => void;

const TRIAL_MS = 3000;
/** A rest ends after this long with no more than so many requests. */
const REST_MS = 10_000;
const QUIET_REQUESTS = 200;

export const watching = {
  started: false,
  /** How many timers kept the process alive before the program began. They are another preload's. */
  foreignTimers: 0,
  /** The handles and signal listeners that were there before watching began. In a test, they are the runner's. */
  earlier: new WeakSet<object>(),
};

/** Why the hook is on. */
let borrowers = 0;
let isForGood = false;
let isWantedWhileQuiet = false;
let trials = 0;
/** While it rests: how many requests have been made since when. */
let rest: { since: number; requests: number } | undefined;
let awakeUntil = 0;
let onRest: (() => void) | undefined;
let stopHook: Undo | undefined;
let stopLines: Undo | undefined;
const realms = new Set([new WeakRef(globalThis)]);
const realmPatches = new Set<RealmPatch>();
const awaitingTraceAll: (() => void)[] = [];
/** The adapters' patches for `recordLines`, and what undoes those that are in place. */
const linePatches: (() => void)[] = [];
const lineUndos: Undo[] = [];

const watchOwnCombinators = onDemand(() => watchCombinators(builtInsOf(globalThis)));

/** From now on, requests are recorded. Call it again when the trace has changed. */
export function startRecorder({ preload = false } = {}): void {
  if (!watching.started) {
    watching.started = true;
    if (preload) watching.foreignTimers = process.getActiveResourcesInfo().filter((type) => type === 'Timeout').length;
    watching.earlier = new WeakSet([...listedHandles(), ...signalListeners()]);
    onTimersNeeded(watchTimers);
    watchChannels();
    onPromiseLink(
      (promise, frame) => void (hooks.on && (detailOf(ensureRecord(promise)).frame = frame)),
      watchPromises,
    );
  }
  if (!tracing.light) patchRealms(patchEarly);
  keepRecordingLines(tracing.all);
  if (!tracing.all) return;
  watchPromises();
  for (const begin of awaitingTraceAll.splice(0)) begin();
}

export function arePromisesWatched(): boolean {
  return hooks.on;
}

export function isStarted(): boolean {
  return watching.started;
}

/** For `trace: all`. A `dump --trace` may go on recording when that ends. */
export function keepRecordingLines(isWanted: boolean): void {
  if (!isWanted) stopLines?.();
  stopLines = isWanted ? (stopLines ?? recordLines()) : undefined;
}

/** Records the line of every await, promise, timer and socket, until the returned function is called. */
export const recordLines = onDemand(() => {
  tracing.lines = true;
  for (const patch of linePatches) patch();
  const end = (): void => {
    tracing.lines = false;
    openSteps.clear();
    forgetLateWaits();
    for (const undo of lineUndos.splice(0)) undo();
  };
  return [end, watchOwnCombinators(), watchTimers(), ...watchImmediates(), watchListeners(), watchSockets(), runHook()];
});

/** Makes the patches of `begin` whenever lines are recorded, and now if they are. */
export function whileRecordingLines(begin: () => Undo[]): void {
  const patch = contained('Some of what is pending will lack its line', () => void lineUndos.push(...begin()));
  linePatches.push(patch);
  if (tracing.lines) patch();
}

/** Calls `begin` once `trace: all` is on, which may be long after the adapters were installed. */
export function whenTracingAll(begin: () => void): void {
  if (tracing.all) begin();
  else awaitingTraceAll.push(begin);
}

/** Turns the promise hook on for good, for an adapter whose user may soon hold a guard across an `await`. */
export function watchPromises(): void {
  if (isForGood || !watching.started || tracing.light) return;
  isForGood = true;
  borrowHooks();
  hooks.isLasting = hooks.rests === 0;
}

/**
 * The same for a library that runs jobs or HTTP requests or lends connections, except that the hook rests while a service is
 * busy. A look can tell later what a holder waits for, or that nobody reads a body. Only the hook shows how a guard was lost,
 * so a lock cannot do without it. A pool can, since it outlives its first loss, which wakes the hook.
 */
export function watchWhileQuiet(at = now()): void {
  if (rest) {
    if (rest.requests++ === 0) onRest?.();
    if (at - rest.since < REST_MS) return;
    rest = rest.requests > QUIET_REQUESTS ? { since: at, requests: 0 } : undefined;
  } else if (isWantedWhileQuiet || !watching.started || tracing.light) return;
  isWantedWhileQuiet = true;
  switchHook();
}

/** Something may be going wrong that only the hook can explain, so it does not rest for a while. */
export function stayAwake(at: number): void {
  awakeUntil = at + REST_MS;
  endRest();
}

/** The hook rests only while there is a `listener` to tell, who will read the process's memory in its place. */
export function allowRests(listener: (() => void) | undefined): void {
  onRest = listener;
  if (!listener) endRest();
}

function endRest(): void {
  if (!rest) return;
  rest = undefined;
  switchHook();
}

/**
 * A library has loaded whose users hold things across an `await`. Functions that begin before the hook are followed
 * less well, so the hook comes on now, and goes off again if the program makes no use of the library.
 */
export function expectPromises(): void {
  if (!watching.started || isForGood || tracing.light) return;
  const count = (change: number): void => {
    trials += change;
    switchHook();
  };
  count(1);
  setTimeout(count, TRIAL_MS, -1).unref();
}

/** Keeps the hook on at least until the returned function is called, once. At `light` it does nothing. */
export function borrowHooks(): Undo {
  if (tracing.light) return () => {};
  borrowers++;
  switchHook();
  return () => {
    borrowers--;
    switchHook();
  };
}

/** Watches the promises of another `vm` context too, such as the one in which Jest runs a test file. */
export function watchRealm(global: typeof globalThis): void {
  otherRealms.add(builtInsOf(global).Promise.prototype);
  for (const patch of realmPatches) patch(global);
  for (const known of realms) if (!known.deref()) realms.delete(known);
  realms.add(new WeakRef(global));
}

function switchHook(): void {
  if (borrowers === 0 && (rest || !(isWantedWhileQuiet || trials > 0))) {
    if (stopHook && rest) hooks.rests++;
    stopHook?.();
    stopHook = hooks.onBusy = undefined;
    return;
  }
  try {
    patchRealms(patchEarly);
    patchRealms(patchForGuards);
    if (borrowers > 0) patchRealms(patchSpecies);
  } catch (error) {
    fail(error);
  }
  hooks.onBusy = borrowers > 0 ? undefined : onBusy;
  stopHook ??= followClaims();
}

/** Taking a frame of each step spares V8's fast paths, but is too slow for a busy process. */
function onBusy(): void {
  const isServing = listedHandles().some((handle) => Object.getOwnPropertyDescriptor(handle, 'server')?.value);
  if (!isServing || currentEntry() || !onRest || now() < awakeUntil) return patchRealms(patchSpecies);
  rest = { since: now(), requests: 0 };
  switchHook();
  if (isWantedWhileQuiet) onRest();
}

/** Makes `patch` in every realm, and in those to come. Only the first call does anything. */
function patchRealms(patch: RealmPatch): void {
  if (realmPatches.has(patch)) return;
  realmPatches.add(patch);
  for (const global of [...realms].flatMap((reference) => reference.deref() ?? [])) patch(global);
}

/** Those of `trace: resources` that must be there before the program can keep a reference to the originals. */
function patchEarly(global: typeof globalThis): void {
  watchAtomics(global);
  if (global !== globalThis) return void watchCombinators(builtInsOf(global));
  watchOwnCombinators();
  watchTimers();
}

function patchForGuards(global: typeof globalThis): void {
  watchGenerators(builtInsOf(global));
  if (global !== globalThis) return;
  watchListeners();
  watchSockets();
}

function patchSpecies(global: typeof globalThis): void {
  watchSpecies(builtInsOf(global));
}

/** The global `Promise` may have been replaced, so the real one is taken from an async function. */
function builtInsOf(global: typeof globalThis): Realm {
  if (global === globalThis) return realmOf(async function* () {}, (async () => {})());
  const [generator, promise] = new global.Function('return [async function* () {}, (async () => {})()]')();
  return realmOf(generator, promise);
}
