/** What becomes of a guard when the function or promise that has it finishes. */
import { inspect, types } from 'node:util';
import { captureSite } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { contained } from '../core/faults.js';
import { keepingRegExpStatics } from '../core/regexp-statics.js';
import { TokenBucket } from '../core/site-budget.js';
import type { Holder, Outcome, PromiseRecord } from './records.js';
import { running } from './running.js';
import { identityOf } from './stamps.js';

const MAX_DEPTH = 2;
const MAX_KEYS = 32;
const { then } = Promise.prototype;
const RESOLVED = Promise.resolve();
/** For the line at which a function finished with a guard. Wrappers do so at once, and must not use up the others' share. */
const promptFinishes = new TokenBucket(64, 0.01);
const lateFinishes = new TokenBucket(64, 0.05);
const looks = new TokenBucket(1024, 0.5);

/** A promise that has guards is settling. `hook` is the hook on the stack, above the user's `return`. */
export function finish(promise: Promise<unknown>, record: PromiseRecord, hook: (promise: never) => void): void {
  const holders = record.detail!.holders!.filter(isUndecided);
  if (holders.length === 0) return;
  const budget = holders.some((holder) => holder.hasWaited) ? lateFinishes : promptFinishes;
  if (record === running.actor && budget.takeUnlessCrowded(now())) {
    const site = captureSite(4, hook);
    for (const holder of holders) holder.finishedAt = site;
  }
  if (record.subscribed) return learnOutcome(promise, record);
  if (looks.takeUnlessCrowded(now())) soon(() => lookAtUnread(promise, record));
}

/** The promise is fulfilled or has a subscriber, so one more changes neither the order of jobs nor what counts as handled. */
export function learnOutcome(promise: Promise<unknown>, record: PromiseRecord): void {
  const holders = record.detail?.holders?.filter(isUndecided);
  if (!holders?.length) return;
  const note = (value: unknown, didThrow: boolean): void => {
    for (const holder of holders) {
      const { guard } = holder;
      const outcome = guard.ended || didThrow ? 'threw' : outcomeOf(value, guard.identity);
      if (holder.record === record) holder.outcome = outcome;
      // A generator has been given back a guard that it may have yielded.
      else if (outcome === 'carries' || outcome === 'closure') guard.isUntracked = true;
    }
  };
  subscribe(promise, note);
}

/** A subscription that leaves no record. What `onSettled` throws would be an unhandled rejection. */
export function subscribe(promise: Promise<unknown>, onSettled: (value: unknown, didThrow: boolean) => void): void {
  const tell = contained('watching a promise failed', onSettled);
  whenSettled(
    promise,
    (value) => tell(value, false),
    (error) => tell(error, true),
  );
}

/** The same, for handlers that cannot throw. */
export function whenSettled(promise: Promise<unknown>, onValue: (value: unknown) => void, onError = onValue): void {
  running.isUnrecorded = true;
  try {
    void then.call(promise, onValue, onError);
  } finally {
    running.isUnrecorded = false;
  }
}

/** Calls `act` in a microtask that leaves no record. */
export function soon(act: () => void): void {
  subscribe(RESOLVED, act);
}

/** `inspect` is the only way to look inside a promise without subscribing, which would hide an unhandled rejection. */
export function stateOf(promise: Promise<unknown>): 'pending' | 'fulfilled' | 'rejected' {
  try {
    return keepingRegExpStatics(() => {
      const text = inspect(promise, { depth: 0, customInspect: false, showProxy: true, maxStringLength: 0 });
      return (/^[^{]*\{\s*<(pending|rejected)>/.exec(text)?.[1] as 'pending' | 'rejected' | undefined) ?? 'fulfilled';
    });
  } catch {
    return 'rejected';
  }
}

function isUndecided({ outcome }: Holder): boolean {
  return outcome === undefined;
}

function lookAtUnread(promise: Promise<unknown>, record: PromiseRecord): void {
  const holders = record.subscribed ? undefined : record.detail?.holders?.filter(isUndecided);
  if (!holders?.length) return;
  if (stateOf(promise) === 'fulfilled') learnOutcome(promise, record);
  else for (const holder of holders) holder.outcome = 'threw';
}

/** It reads own data properties only, so no getter or trap of the user's runs. */
function outcomeOf(value: unknown, guard: number): Outcome {
  try {
    const found = search(value, guard, MAX_DEPTH);
    if (found) return found;
    return isPlain(value) && ownValue(value, 'done') === false && Object.hasOwn(value, 'value') ? 'yielded' : 'empty';
  } catch {
    // An exotic value, such as a module's namespace that is still loading.
    return 'empty';
  }
}

/** Finds the guard, or else a closure, which may have captured it. A class's own functions are more often bound methods. */
function search(value: unknown, guard: number, depth: number): 'carries' | 'closure' | undefined {
  if (guard !== 0 && identityOf(value) === guard) return 'carries';
  if (typeof value === 'function') return 'closure';
  if (typeof value !== 'object' || !value || depth === 0 || types.isProxy(value) || ArrayBuffer.isView(value))
    return undefined;
  const isData = isPlain(value) || Array.isArray(value);
  let best: 'closure' | undefined;
  for (const key of keysOf(value)) {
    const found = search(ownValue(value, key), guard, isData ? depth - 1 : 0);
    if (found === 'carries') return found;
    if (isData) best ??= found;
  }
  return best;
}

function keysOf(value: object): PropertyKey[] {
  if (Array.isArray(value)) return Array.from({ length: Math.min(value.length, MAX_KEYS) }, (_, index) => index);
  return Reflect.ownKeys(value).slice(0, MAX_KEYS);
}

/** Its prototype is the `Object.prototype` of some realm. */
function isPlain(value: unknown): value is object {
  if (typeof value !== 'object' || value === null || types.isProxy(value)) return false;
  const prototype: object | null = Object.getPrototypeOf(value);
  return prototype !== null && !types.isProxy(prototype) && Object.getPrototypeOf(prototype) === null;
}

function ownValue(object: object, key: PropertyKey): unknown {
  return Object.getOwnPropertyDescriptor(object, key)?.value;
}
