import { onPromiseLink } from '../core/promise-links.js';
import { tracing } from '../core/tracing.js';
import { watchListeners, watchTimers } from './callbacks.js';
import { watchCombinators } from './combinators.js';
import { watchGenerators } from './generators.js';
import { pauseHooks, startHooks } from './hooks.js';
import { hideLookups } from './lookups.js';
import { detailOf, ensureRecord } from './promise.js';

const TRIAL_MS = 3000;
// Kept from before our own patch and a test runner's fake timers.
const setTimer = setTimeout;

export const watching = { started: false };
let isWanted = false;
let borrowers = 0;
let isPatched = false;
const awaitingTraceAll: (() => void)[] = [];

/** From now on, requests are recorded. Promise hooks slow every promise, so they wait for a reason. */
export function start(): void {
  if (!watching.started) {
    watching.started = true;
    hideLookups();
    watchCombinators();
    watchTimers();
    onPromiseLink((promise, frame) => void (detailOf(ensureRecord(promise)).frame = frame), watchPromises);
  }
  if (!tracing.all) return;
  watchPromises();
  for (const begin of awaitingTraceAll.splice(0)) begin();
}

/** Calls `begin` once `trace: all` is on, which may be long after the adapters were installed. */
export function whenTracingAll(begin: () => void): void {
  if (tracing.all) begin();
  else awaitingTraceAll.push(begin);
}

export function watchPromises(): void {
  if (isWanted || !watching.started) return;
  isWanted = true;
  turnOn();
}

/**
 * A library has loaded whose users hold things across an `await`. Functions that begin before the hooks are followed
 * less well, so the hooks come on now, and go off again if the program makes no use of the library.
 */
export function expectPromises(): void {
  if (watching.started && !isWanted) setTimer(borrowHooks(), TRIAL_MS).unref();
}

/** Keeps the hooks on at least until the returned function is called, once. */
export function borrowHooks(): () => void {
  borrowers++;
  turnOn();
  return () => {
    if (--borrowers === 0 && !isWanted) pauseHooks();
  };
}

function turnOn(): void {
  startHooks();
  if (isPatched) return;
  isPatched = true;
  watchListeners();
  watchGenerators();
}
