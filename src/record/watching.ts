/** Turns the recording on, a part at a time: promise hooks slow every promise, so they wait for a reason. */
import { contained } from '../core/faults.js';
import { onDemand, type Undo } from '../core/patch.js';
import { listedHandles, signalListeners } from '../core/process-handles.js';
import { onPromiseLink } from '../core/promise-links.js';
import { onTimersNeeded } from '../core/timer-links.js';
import { setTimeout } from '../core/timers.js';
import { tracing } from '../core/tracing.js';
import { watchAtomics, watchChannels, watchSockets } from './handles.js';
import { fail, followClaims, hooks, openSteps, otherRealms, runHook } from './hooks.js';
import { type Realm, realmOf, species, watchCombinators, watchThenAndGenerators } from './language.js';
import { forgetLateWaits } from './late-awaits.js';
import { watchListeners } from './listeners.js';
import { detailOf } from './records.js';
import { ensureRecord } from './stamps.js';
import { watchImmediates, watchTimers } from './timers.js';

const TRIAL_MS = 3000;

export const watching = {
  started: false,
  /** How many timers kept the process alive before the program began. They are another preload's. */
  foreignTimers: 0,
  /** The handles and signal listeners that were there before watching began. In a test, they are the runner's. */
  earlier: new WeakSet<object>(),
};

let isWanted = false;
let stopLines: Undo | undefined;
/** The patches of `trace: resources` that must be there before the program can keep a reference to the originals. */
let hasEarlyPatches = false;
/** The realms that have yet to get every patch. */
const realms = new Set([new WeakRef(globalThis)]);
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
  if (!tracing.light) makeEarlyPatches();
  keepRecordingLines(tracing.all);
  if (!tracing.all) return;
  watchPromises();
  for (const begin of awaitingTraceAll.splice(0)) begin();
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

/** Turns the promise hooks on, for an adapter whose user may soon hold something across an `await`. */
export function watchPromises(): void {
  if (isWanted || !watching.started || tracing.light) return;
  isWanted = true;
  borrowHooks();
}

/**
 * A library has loaded whose users hold things across an `await`. Functions that begin before the hooks are followed
 * less well, so the hooks come on now, and go off again if the program makes no use of the library.
 */
export function expectPromises(): void {
  if (watching.started && !isWanted && !tracing.light) setTimeout(borrowHooks(), TRIAL_MS).unref();
}

/** Keeps the hooks on at least until the returned function is called, once. At `light` it does nothing. */
export function borrowHooks(): Undo {
  if (tracing.light) return () => {};
  try {
    makeEarlyPatches();
    if (realms.size > 0) {
      for (const global of takeRealms()) watchThenAndGenerators(builtInsOf(global));
      watchListeners();
      watchSockets();
    }
  } catch (error) {
    fail(error);
  }
  return followClaims();
}

/** Watches the promises of another `vm` context too, such as the one in which Jest runs a test file. */
export function watchRealm(global: typeof globalThis): void {
  const realm = builtInsOf(global);
  otherRealms.add(realm.Promise.prototype);
  if (hasEarlyPatches) patchEarly(global);
  if (species.isWatched) watchThenAndGenerators(realm);
  else realms.add(new WeakRef(global));
}

function makeEarlyPatches(): void {
  if (hasEarlyPatches) return;
  hasEarlyPatches = true;
  watchTimers();
  for (const global of liveRealms()) patchEarly(global);
}

function patchEarly(global: typeof globalThis): void {
  if (global === globalThis) watchOwnCombinators();
  else watchCombinators(builtInsOf(global));
  watchAtomics(global);
}

function liveRealms(): (typeof globalThis)[] {
  return [...realms].flatMap((reference) => reference.deref() ?? []);
}

function takeRealms(): (typeof globalThis)[] {
  const live = liveRealms();
  realms.clear();
  return live;
}

/** The global `Promise` may have been replaced, so the real one is taken from an async function. */
function builtInsOf(global: typeof globalThis): Realm {
  if (global === globalThis) return realmOf(async function* () {}, (async () => {})());
  const [generator, promise] = new global.Function('return [async function* () {}, (async () => {})()]')();
  return realmOf(generator, promise);
}
