import type { CallSite } from '../core/call-site.js';
import type { NodeTimer } from '../core/timer-links.js';
import type { Claim } from './claim.js';
import type { Custody, Keeper } from './guard.js';
import type { Scope } from './scope.js';
import type { Turn } from './turnstiles.js';

/**
 * - `root`: made without a parent. V8 does not say whether by an async function or by `new Promise`.
 * - `bare`: known to be settled from outside.
 * - `function`: the result of an async function, or of one step of an async generator.
 * - `await`: V8's hidden promise for one `await`.
 * - `derived`: the result of `then`, `catch` or `finally`.
 * - `all`, `allSettled`, `any`: the result of a combinator. `race` is `any`.
 */
export type Kind = 'root' | 'bare' | 'function' | 'await' | 'derived' | 'all' | 'allSettled' | 'any';

const MAX_HOPS = 64;

/** What few promises need, kept apart so that the rest stay small. */
export class Detail {
  site: CallSite | undefined = undefined;
  /** A timer that was set while this promise was being made, or by this function. */
  timer: Timer | undefined = undefined;
  /** A combinator's subscriptions. */
  inputs: PromiseRecord[] | undefined = undefined;
  /** The request whose caller was given this promise. */
  claim: Claim | undefined = undefined;
  /** The executor's frame that this promise stands for. */
  frame: object | undefined = undefined;
  /** What an adapter says that this promise waits for. */
  explainedBy: PromiseRecord[] | undefined = undefined;
  /** The guards that this function or promise has received. */
  keepers: Keeper[] | undefined = undefined;
  /** Under `trace: all`, who may have a bare promise's resolve function. */
  resolver: Custody | undefined = undefined;
  /** Under `trace: all`: it was made by the function of a hand-written lock. */
  turn: Turn | undefined = undefined;
  /** A subscription of the library's to the promise that it gave its caller. The guard is not meant for it. */
  isLibrarys = false;
  /** The function began before the hooks did, so which promise is its own is a guess. */
  guessed = false;
  /** The promise whose first `await` this one may have been credited with. */
  doubtedBy: PromiseRecord | undefined = undefined;
  /** When a snapshot first showed it. */
  seenAt: number | undefined = undefined;
}

/** One of Node's timers, or `own` for a promise that is nothing but a timer. */
export type Timer = NodeTimer | 'own';

/** What is known of one promise. It refers to other records and never to promises, so it keeps none alive. */
export class PromiseRecord {
  kind: Kind;
  settled = false;
  subscribed = false;
  /** Other code has it, so whatever made it has returned. */
  isOut = false;
  /** For `await` and `derived`: what it subscribed to, until its job runs. */
  parent: PromiseRecord | undefined;
  /** For `await`: the function that it resumes. For `derived`: the promise that it resolves. */
  owner: PromiseRecord | undefined = undefined;
  /** For `await`: the other promise that could be its function's. */
  rival: PromiseRecord | undefined = undefined;
  /** For `derived`: `owner` is certain. For `await`: when it resumes, it will be known whether `rival` returned. */
  exact = false;
  /** The `await` or `derived` that this promise is, or may be, waiting through. */
  waitsOn: PromiseRecord | undefined = undefined;
  /** One of its subscriptions: an `await`, if there is one. */
  subscriber: PromiseRecord | undefined = undefined;
  scope: Scope | undefined;
  detail: Detail | undefined = undefined;

  constructor(kind: Kind, parent: PromiseRecord | undefined, scope: Scope | undefined) {
    this.kind = kind;
    this.parent = parent;
    this.scope = scope;
  }
}

export function detailOf(record: PromiseRecord): Detail {
  return (record.detail ??= new Detail());
}

/** Whether a function or a combinator is known to depend on it. A chain of handlers that ends nowhere does not count. */
export function isAwaited(record: PromiseRecord | undefined): boolean {
  for (let hops = 0; record && !record.settled && hops < MAX_HOPS; hops++) {
    if (record.kind === 'await' || record.detail?.inputs || record.detail?.frame) return true;
    const step: PromiseRecord | undefined = record.subscriber;
    record = step?.kind === 'derived' ? (step.owner ?? step) : step;
  }
  return false;
}

export function isTimerPending(timer: Timer | undefined): boolean {
  return timer === 'own' || timer?._destroyed === false;
}

class Returning {
  constructor(target: object) {
    return target;
  }
}

/** A private field on a foreign object: as fast as a property, ten times faster than a WeakMap, and invisible. */
class Stamp extends Returning {
  #record: PromiseRecord;

  constructor(promise: object, record: PromiseRecord) {
    super(promise);
    this.#record = record;
  }

  static write(target: object, record: PromiseRecord): void {
    if (#record in target) target.#record = record;
    else new Stamp(target, record);
  }

  static read(promise: object): PromiseRecord | undefined {
    return #record in promise ? promise.#record : undefined;
  }
}

export const recordOf = Stamp.read;

export const restamp = Stamp.write;

export function stamp(promise: object, record: PromiseRecord): PromiseRecord {
  new Stamp(promise, record);
  return record;
}

/** The record of a promise that may have been made before the hooks were on. */
export function ensureRecord(promise: object, unseen?: PromiseRecord): PromiseRecord {
  const known = recordOf(promise);
  if (known) return known;
  const record = unseen ?? new PromiseRecord('bare', undefined, undefined);
  return Object.isExtensible(promise) ? stamp(promise, record) : record;
}
