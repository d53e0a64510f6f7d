import { onPromiseLink } from '../core/promise-links.js';
import { tracing } from '../core/tracing.js';
import { watchListeners, watchTimers } from './callbacks.js';
import { watchCombinators } from './combinators.js';
import { hooks, startHooks } from './hooks.js';
import { detailOf, ensureRecord } from './record.js';

export const watching = { started: false };

/** From now on, requests are recorded. Promise hooks slow every promise, so they wait for a reason. */
export function start(): void {
  if (!watching.started) {
    watching.started = true;
    watchCombinators();
    watchTimers();
    onPromiseLink((promise, frame) => void (detailOf(ensureRecord(promise)).frame = frame));
  }
  if (tracing.all) watchPromises();
}

export function watchPromises(): void {
  if (hooks.on || hooks.failed || !watching.started) return;
  startHooks();
  watchListeners();
}
