/** Tells which promise's executor is running, so that what it starts can be said to be what that promise waits for. */
import type { Place } from '../../core/call-site.js';
import { shared } from '../../core/shared.js';
import type { Waiter } from './awaits.js';

const MAX_NESTED = 8;

/** The latest promises of `new Promise`, whose executors may not have returned, each with the place that made it. */
const recent = shared('pending-executors', (): { waiter: Waiter; place: Place }[] => []);

export function mayBeInExecutor(): boolean {
  return recent.length > 0;
}

/** `places` is the stack on which the promise was made. */
export function executorBegan(waiter: Waiter, places: readonly Place[]): void {
  const place = places[depthOfExecutor(places) + 1];
  if (place && depthOfExecutor(places) === 0 && recent.push({ waiter, place }) > MAX_NESTED) recent.shift();
}

/** Somebody has the promise, so its executor has returned. */
export function executorEnded(waiter: Waiter): void {
  const index = recent.findLastIndex((each) => each.waiter === waiter);
  if (index >= 0) recent.splice(index, 1);
}

/** The promise whose executor is on this stack, innermost first, and how many frames lie inside it. */
export function executorOn(places: readonly Place[]): { waiter: Waiter; depth: number } | undefined {
  const depth = depthOfExecutor(places);
  const waiter = depth < 0 ? undefined : recent.findLast(({ place }) => place === places[depth + 1])?.waiter;
  return waiter && { waiter, depth };
}

function depthOfExecutor(places: readonly Place[]): number {
  return places.findIndex(
    ({ whose, frame, isAsync }) => whose === 'engine' && !isAsync && frame.function === 'Promise',
  );
}

/** For when a job ends, or a whole stack has no executor on it. */
export function forgetExecutors(): void {
  if (recent.length > 0) recent.length = 0;
}
