/** What happens to a guard when the function or promise that has it finishes. */
import { captureSite } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { warnOnce } from '../core/faults.js';
import { TokenBucket } from '../core/site-budget.js';
import type { Keeper } from './guard.js';
import { isRejected, type Outcome, outcomeOf } from './outcome.js';
import type { PromiseRecord } from './promise.js';
import { running } from './running.js';

const { then } = Promise.prototype;
const RESOLVED = Promise.resolve();
/** For the line at which a function finished with a guard. Wrappers do so at once, and must not use up the others' share. */
const promptFinishes = new TokenBucket(64, 0.01);
const lateFinishes = new TokenBucket(64, 0.05);
/** Those that this misses are looked at by a snapshot. */
const looks = new TokenBucket(256, 0.02);

/** A promise that has guards is settling. `hook` is the hook on the stack, above the user's `return`. */
export function finish(
  promise: Promise<unknown>,
  record: PromiseRecord,
  hook: (promise: Promise<unknown>) => void,
): void {
  const keepers = record.detail!.keepers!.filter((keeper) => keeper.outcome === undefined);
  if (keepers.length === 0) return;
  const budget = keepers.some((keeper) => keeper.waited) ? lateFinishes : promptFinishes;
  if (record === running.actor && keepers.some((keeper) => keeper.isSure) && budget.take(now())) {
    const site = captureSite(4, hook);
    for (const keeper of keepers) keeper.finishedAt = site;
  }
  if (record.subscribed) return learnOutcome(promise, keepers);
  for (const keeper of keepers) {
    keeper.promise = promise;
    keeper.custody.claim?.mayHaveLeaked();
  }
  if (looks.take(now())) subscribe(RESOLVED, () => keepers.forEach(lookAtUnread));
}

/** Finds out, by the next microtask, what a promise that nobody has subscribed to has settled with. */
export function lookAtUnread(keeper: Keeper): void {
  const promise = keeper.promise instanceof WeakRef ? keeper.promise.deref() : keeper.promise;
  if (!promise || keeper.outcome !== undefined) return;
  keeper.promise = undefined;
  if (isRejected(promise)) keeper.outcome = 'threw';
  else learnOutcome(promise, [keeper]);
}

/** A settled promise that has guards got its first subscriber. */
export function subscribedLate(promise: Promise<unknown>, keepers: Keeper[]): void {
  const unread = keepers.filter((keeper) => keeper.promise !== undefined && keeper.outcome === undefined);
  for (const keeper of unread) keeper.promise = undefined;
  if (unread.length > 0) learnOutcome(promise, unread);
}

/** The promise is fulfilled or has a subscriber, so one more changes neither the order of jobs nor what counts as handled. */
function learnOutcome(promise: Promise<unknown>, keepers: Keeper[]): void {
  const { record } = keepers[0]!;
  const note = (decide: (guard: unknown) => Outcome): void => {
    for (const keeper of keepers) {
      if (keeper.custody.ended) continue;
      const { guard, claim } = keeper.custody;
      const outcome = decide(guard instanceof WeakRef ? guard.deref() : guard);
      // A generator has been given back a guard that it may have yielded.
      if (keeper.record !== record) {
        if (outcome === 'carries') keeper.custody.loseTrack();
        continue;
      }
      keeper.outcome = outcome;
      if (!keeper.tentative && (keeper.outcome === 'empty' || keeper.outcome === 'threw')) claim?.mayHaveLeaked();
    }
  };
  const onValue = (value: unknown): void => {
    try {
      note((guard) => outcomeOf(value, guard));
    } catch {
      // An exotic value, such as a module's namespace that is still loading.
      note(() => 'empty');
    }
  };
  subscribe(promise, onValue, () => note(() => 'threw'));
}

function subscribe(promise: Promise<unknown>, onValue: (value: unknown) => void, onError?: () => void): void {
  const guarded = (value: unknown): void => {
    try {
      onValue(value);
    } catch (error) {
      warnOnce('a result could not be examined', error);
    }
  };
  running.isUnrecorded = true;
  try {
    void then.call(promise, guarded, onError);
  } finally {
    running.isUnrecorded = false;
  }
}
