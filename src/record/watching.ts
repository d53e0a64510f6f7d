/** Turns the recording on, a part at a time: promise hooks slow every promise, so they wait for a reason. */
import { onPromiseLink } from '../core/promise-links.js';
import { setTimeout } from '../core/timers.js';
import { tracing } from '../core/tracing.js';
import { listedHandles, signalListeners } from '../core/process-handles.js';
import { watchAtomics, watchOffspring, watchSockets } from './handles.js';
import { fail, hooks, otherRealms, pauseHooks, startHooks } from './hooks.js';
import { type Realm, realmOf, watchCombinators, watchThenAndGenerators } from './language.js';
import { watchListeners } from './listeners.js';
import { detailOf } from './records.js';
import { ensureRecord } from './stamps.js';
import { watchTimers } from './timers.js';

const TRIAL_MS = 3000;

export const watching = {
  started: false,
  /** How many timers kept the process alive before the program began. They are another preload's. */
  foreignTimers: 0,
  /** The handles and signal listeners that were there before watching began. In a test, they are the runner's. */
  earlier: new WeakSet<object>(),
};

let isWanted = false;
let borrowers = 0;
/** How far the built-ins have been patched. */
let patched: 'none' | 'combinators' | 'all' = 'none';
/** The realms that have yet to get every patch. */
const realms = new Set([new WeakRef(globalThis)]);
const awaitingTraceAll: (() => void)[] = [];

/** From now on, requests are recorded. Call it again when the trace has changed. */
export function start({ preload = false } = {}): void {
  if (!watching.started) {
    watching.started = true;
    if (preload) watching.foreignTimers = process.getActiveResourcesInfo().filter((type) => type === 'Timeout').length;
    watching.earlier = new WeakSet([...listedHandles(), ...signalListeners()]);
    watchTimers();
    onPromiseLink(
      (promise, frame) => void (hooks.on && (detailOf(ensureRecord(promise)).frame = frame)),
      watchPromises,
    );
  }
  if (!tracing.light) patchCombinators();
  if (!tracing.all) return;
  watchPromises();
  for (const begin of awaitingTraceAll.splice(0)) begin();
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
  turnOn();
}

/**
 * A library has loaded whose users hold things across an `await`. Functions that begin before the hooks are followed
 * less well, so the hooks come on now, and go off again if the program makes no use of the library.
 */
export function expectPromises(): void {
  if (watching.started && !isWanted && !tracing.light) setTimeout(borrowHooks(), TRIAL_MS).unref();
}

/** Keeps the hooks on at least until the returned function is called, once. At `light` it does nothing. */
export function borrowHooks(): () => void {
  if (tracing.light) return () => {};
  borrowers++;
  turnOn();
  return () => {
    if (--borrowers === 0 && !isWanted) pauseHooks();
  };
}

/** Watches the promises of another `vm` context too, such as the one in which Jest runs a test file. */
export function watchRealm(global: typeof globalThis): void {
  const realm = builtInsOf(global);
  otherRealms.add(realm.Promise.prototype);
  if (patched !== 'none') {
    watchCombinators(realm);
    watchAtomics(global);
  }
  if (patched === 'all') watchThenAndGenerators(realm);
  else realms.add(new WeakRef(global));
}

function patchCombinators(): void {
  if (patched !== 'none') return;
  patched = 'combinators';
  forEachRealm(watchCombinators);
  for (const global of liveRealms()) watchAtomics(global);
  watchOffspring();
}

function turnOn(): void {
  try {
    patchCombinators();
    if (patched !== 'all') {
      patched = 'all';
      forEachRealm(watchThenAndGenerators);
      realms.clear();
      watchListeners();
      watchSockets();
    }
    startHooks();
  } catch (error) {
    fail(error);
  }
}

function forEachRealm(patch: (realm: Realm) => void): void {
  for (const global of liveRealms()) patch(builtInsOf(global));
}

function liveRealms(): (typeof globalThis)[] {
  return [...realms].flatMap((reference) => reference.deref() ?? []);
}

/** The global `Promise` may have been replaced, so the real one is taken from an async function. */
function builtInsOf(global: typeof globalThis): Realm {
  if (global === globalThis) return realmOf(async function* () {}, (async () => {})());
  const [generator, promise] = new global.Function('return [async function* () {}, (async () => {})()]')();
  return realmOf(generator, promise);
}
