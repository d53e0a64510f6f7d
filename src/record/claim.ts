import { types } from 'node:util';
import { type CallSite, captureSite } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { warnOnce } from '../core/faults.js';
import { List } from '../core/list.js';
import { activeTraceId } from '../core/trace-id.js';
import { tracing } from '../core/tracing.js';
import { decide, handOut } from './awaits.js';
import { currentActor, enter, leave, promiseBeingMade } from './context.js';
import { endGuard, give, giveToRunning } from './guards.js';
import { handOffs, noteHelper, takeBackHandOffs } from './hand-offs.js';
import { extend } from './held.js';
import { hooks } from './hooks.js';
import { noteDiscarded, noteTimeOut } from './incidents.js';
import { soon, stateOf, whenSettled } from './outcomes.js';
import { type Claim, detailOf, Guard, type Held, PromiseRecord, type Resource } from './records.js';
import { type Context, running } from './running.js';
import { ensureRecord, identify } from './stamps.js';
import type { Activity, AskOptions } from './tracked.js';

/** What a claim tells its resource. */
export interface Queue extends Resource {
  grant(claim: ClaimRecord): void;
  remove(claim: ClaimRecord): void;
}

/** One of the program's objects. A WeakRef is slow, and keeps its target from dying young, so only `weaken` makes one. */
type Kept<T extends object> = T | WeakRef<T>;
type Reader = (subject: never) => Activity | undefined;

/** One call may discard thousands of requests, which share its line. */
let lastDiscard: { at: number; site: CallSite } | undefined;

export class ClaimRecord implements Claim {
  readonly resource: Queue;
  readonly form: Claim['form'];
  readonly permits: number | 'idle';
  readonly overtakes: boolean;
  readonly traceId = activeTraceId();
  isLibrarys = false;
  state: Claim['state'] = 'waiting';
  since: number;
  /** How many grants its resource had made, with this one. */
  grantNumber = 0;
  readonly site: CallSite | undefined;
  waitCanEnd: boolean;
  holdCanEnd: boolean;
  doubt: string | undefined = undefined;
  discardedAt: CallSite | undefined = undefined;
  asker: PromiseRecord | undefined;
  /** The claim that was held where this one was asked for. */
  outer: ClaimRecord | undefined = undefined;
  inner: Set<Claim> | undefined = undefined;
  wrapper: PromiseRecord | undefined = undefined;
  before: Claim | undefined = undefined;
  after: Claim | undefined = undefined;
  #promise: PromiseRecord | undefined = undefined;
  #job: PromiseRecord | undefined = undefined;
  #guard: Guard | undefined = undefined;
  /** The program's own objects, for when the hook does not follow them. */
  #given: Kept<object> | undefined = undefined;
  #lead: Kept<object> | undefined = undefined;
  #awaits: Claim['awaits'] = undefined;
  /** A read of memory has found its promise pending, so if that is collected it has hung, and not given up. */
  #wasSeenWaiting = false;
  readonly #rests = hooks.on || hooks.rests === 0 ? hooks.rests : -1;
  #askedIn: Held | undefined = running.held;
  #subject: Kept<object> | undefined = undefined;
  #read: Reader | undefined = undefined;
  readonly #handOffsBefore = handOffs.made;

  constructor(resource: Queue, options: AskOptions, since: number, site: CallSite | undefined) {
    this.resource = resource;
    this.form = options.form ?? 'guard';
    this.permits = options.permits ?? 1;
    this.overtakes = options.overtakes ?? false;
    this.waitCanEnd = options.waitCanEnd ?? false;
    this.holdCanEnd = options.holdCanEnd ?? false;
    this.since = since;
    this.site = site;
    this.asker = this.form === 'guard' && hooks.on ? currentActor() : undefined;
  }

  get isFollowed(): boolean {
    return this.#rests === hooks.rests;
  }

  get promise(): PromiseRecord | undefined {
    return this.isFollowed ? this.#promise : undefined;
  }

  get job(): PromiseRecord | undefined {
    return this.isFollowed ? this.#job : undefined;
  }

  get guard(): Guard | undefined {
    return this.isFollowed ? this.#guard : undefined;
  }

  /** It holds only until one of those requests has ended. */
  get awaits(): Claim['awaits'] {
    return this.#awaits?.claims.some(({ state }) => state === 'ended') ? undefined : this.#awaits;
  }

  set awaits(found: Claim['awaits']) {
    this.#awaits = found;
    for (const claim of [this, ...(found?.claims ?? [])]) (claim as ClaimRecord).#wasSeenWaiting = true;
  }

  get given(): object | undefined {
    return objectIn(this.#given);
  }

  get lead(): object | undefined {
    return objectIn(this.#lead);
  }

  hasGivenUp(looksInside = true): boolean {
    if (!this.#given || this.promise || (this.state === 'held' && this.form !== 'job')) return false;
    const { given } = this;
    return given ? looksInside && types.isPromise(given) && stateOf(given) !== 'pending' : !this.#wasSeenWaiting;
  }

  weaken(): boolean {
    if (!isStrong(this.#given) && !isStrong(this.#lead) && !isStrong(this.#subject)) return false;
    [this.#given, this.#lead, this.#subject] = [weak(this.#given), weak(this.#lead), weak(this.#subject)];
    return true;
  }

  promised<P>(promise: P): P {
    if (this.state === 'ended' || !types.isPromise(promise)) return promise;
    if (!(hooks.on && hooks.isLasting) && (this.state === 'waiting' || this.form !== 'guard')) this.#given = promise;
    if (!hooks.on) return promise;
    // If it is an async function's, the `await` at which that has just paused is still to be put down to it.
    decide();
    const record = (this.#promise = ensureRecord(promise));
    handOut(record);
    if (this.#askedIn) {
      // What the lock's own code has started has none of the caller's guards, but the caller's job may have.
      if (this.state === 'waiting') takeBackHandOffs(this.#askedIn, this.#handOffsBefore);
      if (this.form === 'job') noteHelper(this.#askedIn, record);
    }
    if (record.subscriber && this.form === 'guard') detailOf(record.subscriber).isLibrarys = true;
    if (record.settled) this.promiseSettled();
    else detailOf(record).claim = this;
    return promise;
  }

  promisedByCaller(callback?: object): void {
    if (!(hooks.on && hooks.isLasting) && this.state !== 'ended') this.#given ??= callback;
    const record = hooks.on && this.state !== 'ended' ? promiseBeingMade() : undefined;
    if (!record || record.kind === 'function') return;
    if (this.form !== 'guard') return needs((this.wrapper = record), this);
    detailOf((this.#promise = record)).claim = this;
    handOut(record);
  }

  granted(guard?: unknown): void {
    if (this.permits === 'idle') return this.ended();
    if (this.state === 'waiting') this.#grant();
    if (this.state === 'held' && (this.form === 'guard' || guard !== undefined)) this.#guardOf(guard);
  }

  handedToCaller(guard?: unknown): void {
    const followed = this.state !== 'ended' && hooks.on && this.#guardOf(guard);
    if (followed) giveToRunning(followed, currentActor());
  }

  run<R>(fn: (...args: never[]) => R, thisArg?: unknown, args: ArrayLike<unknown> = [], guard?: unknown): R {
    const outer = this.enter(guard);
    let result;
    try {
      result = Reflect.apply(fn, thisArg, args) as R;
    } finally {
      leave(outer);
    }
    this.returned(result);
    return result;
  }

  /** Grants it, for a job or a callback that is about to be called. `leave` must follow. */
  enter(value: unknown): Context {
    if (this.state === 'waiting') this.#grant();
    if (this.state !== 'held') return enter(undefined, undefined);
    const guard = this.form === 'job' ? undefined : this.#guardOf(value);
    if (!guard) return enter(extend(this.#askedIn, this), undefined);
    // The call stands in for a promise, so that it can keep the guard and pass it on. All calls share one.
    const call = guard.holders.find(isCallback) ?? give(guard, new PromiseRecord('derived', undefined, undefined));
    if (!call) return enter(undefined, undefined);
    call.isCallback = call.record.settled = true;
    call.outcome = 'empty';
    return enter(extend(this.#askedIn, undefined, call), call.record);
  }

  returned(result: unknown): void {
    if (this.state !== 'held') return;
    if (types.isPromise(result)) this.#awaitResult(result);
    // Any other object may be a thenable, and a job with an activity has more to do.
    else if (this.form === 'job' && Object(result) !== result && !this.#read) this.#jobReturned();
  }

  /** A job that has a promise of its caller's lasts until that settles, since its caller's awaits are linked through it. */
  jobSettled(): void {
    if (!this.promise) this.ended();
  }

  describe<S extends object>(subject: S, read: (subject: S | undefined) => Activity | undefined): void {
    if (this.state === 'ended') return;
    this.#subject = subject;
    this.#read = read;
  }

  activity(): Activity | undefined {
    return this.#read?.(objectIn(this.#subject) as never);
  }

  progressed(): void {
    if (this.state === 'held') this.since = now();
  }

  discarded(): void {
    if (this.state !== 'waiting') return;
    const at = now();
    lastDiscard = { at, site: lastDiscard && at - lastDiscard.at < 1 ? lastDiscard.site : captureSite() };
    const [promise, given] = [this.promise, this.#given];
    this.ended();
    [this.#promise, this.#given, this.discardedAt, this.waitCanEnd] = [promise, given, lastDiscard.site, false];
    if (promise ? !promise.settled : given && hooks.rests > 0) noteDiscarded(this);
  }

  timedOut(): void {
    if (this.state === 'waiting') noteTimeOut(this);
    this.ended();
  }

  ended(): void {
    if (this.state === 'ended') return;
    this.resource.remove(this);
    this.state = 'ended';
    if (this.#guard) endGuard(this.#guard);
    this.outer?.inner?.delete(this);
    this.asker = this.#askedIn = this.outer = this.inner = undefined;
    this.#promise = this.wrapper = this.#job = this.#guard = this.#subject = this.#read = undefined;
    this.#given = this.#lead = this.#awaits = undefined;
  }

  promiseSettled(): void {
    if (this.state !== 'held' || this.form === 'job') return this.ended();
    const holder = this.promise && this.guard && give(this.guard, this.promise);
    if (holder) holder.outcome = 'carries';
  }

  #grant(): void {
    this.resource.grant(this);
    // The promise is about to hold the guard.
    if (this.form === 'guard') this.#given = undefined;
  }

  /** A job that starts at once may finish before its caller's promise is named. */
  #jobReturned(): void {
    if (!hooks.on) this.ended();
    else if (!this.promise) soon(() => this.jobSettled());
  }

  #guardOf(value: unknown): Guard | undefined {
    if (tracing.light) return undefined;
    if (!hooks.isLasting && this.form !== 'job' && Object(value) === value) this.#lead = value as object;
    if (!this.isFollowed) return undefined;
    this.#guard ??= new Guard(this);
    if (value !== undefined) this.#guard.identity = identify(value);
    return this.#guard;
  }

  #awaitResult(result: Promise<unknown>): void {
    // The library subscribes too, so this hides no rejection.
    if (this.form === 'job' && !(hooks.on && hooks.isLasting)) whenSettled((this.#lead = result), endJob.bind(this));
    if (!hooks.on) return;
    const record = ensureRecord(result);
    if (this.form !== 'job') return void (record.settled || (this.guard && give(this.guard, record)));
    if (record.settled) this.#jobReturned();
    else detailOf((this.#job = record)).jobOf = this;
  }
}

/** Oldest first. Unlike a Set, it costs the garbage collector nothing; like one, it may change while it is iterated. */
export class ClaimList extends List<Claim> {
  size = 0;
  readonly #cursors: { next: Claim | undefined }[] = [];

  override push(claim: Claim): void {
    super.push(claim);
    this.size++;
  }

  override remove(claim: Claim): void {
    if (this.#cursors.length > 0)
      for (const cursor of this.#cursors) if (cursor.next === claim) cursor.next = claim.after;
    super.remove(claim);
    this.size--;
  }

  override *[Symbol.iterator](): Generator<Claim, void> {
    const cursor = { next: this.first };
    this.#cursors.push(cursor);
    try {
      for (let claim; (claim = cursor.next); yield claim) cursor.next = claim.after;
    } finally {
      this.#cursors.splice(this.#cursors.indexOf(cursor), 1);
    }
  }
}

/** Says that a library's hand-resolved `promise` cannot settle while `inner` is pending. It may be said of several. */
export function explain(promise: unknown, inner: unknown): void {
  if (!hooks.on || !types.isPromise(promise) || !types.isPromise(inner) || ensureRecord(promise).settled) return;
  needs(ensureRecord(promise), ensureRecord(inner));
}

/** A promise that someone else resolves cannot settle while `other` is pending. It may be said of several. */
function needs(record: PromiseRecord, other: PromiseRecord | Claim): void {
  const detail = detailOf(record);
  const count = (detail.needs ??= []).push(other);
  // Swept at each doubling, so that a long-lived promise keeps no history.
  if (count >= 16 && (count & (count - 1)) === 0) detail.needs = detail.needs.filter(isPending);
}

export function isPending(subject: PromiseRecord | Claim): boolean {
  return 'state' in subject ? subject.state !== 'ended' : !subject.settled;
}

function objectIn<T extends object>(kept: Kept<T> | undefined): T | undefined {
  return kept instanceof WeakRef ? kept.deref() : kept;
}

function isStrong<T extends object>(kept: Kept<T> | undefined): kept is T {
  return kept !== undefined && !(kept instanceof WeakRef);
}

function weak<T extends object>(kept: Kept<T> | undefined): Kept<T> | undefined {
  return isStrong(kept) ? new WeakRef(kept) : kept;
}

/** Every job runs this, so it does without `contained`. */
function endJob(this: ClaimRecord): void {
  try {
    this.ended();
  } catch (error) {
    warnOnce('watching a job failed', error);
  }
}

function isCallback(holder: Guard['holders'][number]): boolean {
  return holder.isCallback;
}
