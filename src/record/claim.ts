import { types } from 'node:util';
import type { CallSite, Stack } from '../core/call-site.js';
import { now } from '../core/clock.js';
import type { Activity as Described, AskOptions, TrackedClaim } from './tracked.js';
import { Custody } from './guard.js';
import { handOffs, noteHelper, takeBackHandOffs } from './hand-offs.js';
import { detailOf, ensureRecord, PromiseRecord } from './promise.js';
import type { Resource } from './resource.js';
import { type Context, currentActor, decide, enter, leave, promiseBeingMade, running } from './running.js';
import { extend, type Scope } from './scope.js';

/** What a hold is doing, as far as its library can tell. */
export interface Activity {
  /** Work is in flight, as a sentence. It is a way out until it has shown no progress for several thresholds. */
  busy?: string;
  /** Any number that changes when the holder gets somewhere, such as bytes read. */
  progress?: number;
  /** Nobody drives it, and only whoever has the guard could. */
  undriven?: 'unread-body' | 'unread-pipe' | 'unread-stream' | 'open-cursor';
  /** Promises and waiting claims, any of which would move it on. They replace whoever has the guard. */
  drivenBy?: readonly object[];
  /** Its end would release the hold. So if the holder has finished, this is the fault, rather than a leak. */
  unfinished?: Activity['undriven'];
  /** It looks kept on purpose, as a client that listens is. It is blamed only if no other hold can be. */
  isDedicated?: boolean;
  /** It lasts until a buffer is read, and nobody is reading just now. */
  buffer?: IdleBuffer;
}

export interface IdleBuffer {
  /** What is wrong if no reader is left. */
  fault: NonNullable<Activity['undriven']>;
  /** Where the last chunk went: whoever has it will come back for more. */
  reader?: Custody;
  /** The function that made the buffer, and may be about to read it. */
  maker?: PromiseRecord;
}

export interface ClaimOptions extends AskOptions {
  /** How many frames to capture, if many of Node's or a library's lie above the user's. */
  depth?: number;
}

export class Claim implements TrackedClaim {
  readonly resource: Resource;
  readonly form: NonNullable<ClaimOptions['form']>;
  readonly permits: number | 'idle';
  readonly overtakes: boolean;
  state: 'waiting' | 'held' | 'ended' = 'waiting';
  since: number;
  site: CallSite | undefined;
  waitCanEnd: boolean;
  holdCanEnd: boolean;
  /** A way in which the hold might end unobserved, as a sentence. It prevents a confirmation. */
  doubt: string | undefined = undefined;
  /** Where `clear()` or `kill()` dropped it without settling its promise. */
  discardedAt: Stack | undefined = undefined;
  /** Asked for each snapshot while it is held. It must run none of the user's code. */
  activity: (() => Activity | undefined) | undefined = undefined;
  lastProgress: { value: number | undefined; at: number } | undefined = undefined;

  asker: PromiseRecord | undefined;
  askedIn: Scope | undefined;
  /** The claim that was held where this one was asked for, and those asked for inside this one. */
  outer: Claim | undefined = undefined;
  inner: Set<Claim> | undefined = undefined;
  /** The promise that the caller was given. */
  promise: PromiseRecord | undefined = undefined;
  /** The promise that the job returned. */
  job: PromiseRecord | undefined = undefined;
  custody: Custody | undefined = undefined;
  before: Claim | undefined = undefined;
  after: Claim | undefined = undefined;
  #isSiteMissed = false;
  readonly #handOffsBefore = handOffs.made;

  constructor(resource: Resource, options: ClaimOptions, since: number, site: CallSite | undefined) {
    this.resource = resource;
    this.form = options.form ?? 'guard';
    this.permits = options.permits ?? 1;
    this.overtakes = options.overtakes ?? false;
    this.waitCanEnd = options.waitCanEnd ?? false;
    this.holdCanEnd = options.holdCanEnd ?? false;
    this.since = since;
    this.site = site;
    this.asker = this.form === 'guard' ? currentActor() : undefined;
    this.askedIn = running.scope;
  }

  promised<P>(promise: P): P {
    if (this.state === 'ended' || !types.isPromise(promise)) return promise;
    // If it is an async function's, the `await` at which that has just paused is still to be put down to it.
    decide();
    const record = (this.promise = ensureRecord(promise));
    if (this.askedIn) {
      // What the lock's own code has started has none of the caller's guards, but the caller's job may have.
      if (this.state === 'waiting') takeBackHandOffs(this.askedIn, this.#handOffsBefore);
      if (this.form === 'job') noteHelper(this.askedIn, record);
    }
    if (record.subscriber && this.form === 'guard') detailOf(record.subscriber).isLibrarys = true;
    if (record.settled) this.promiseSettled(promise);
    else detailOf(record).claim = this;
    return promise;
  }

  /** The wait is what the enclosing `new Promise` waits for, as with `events.once`. A guard arrives through it. */
  promisedByCaller(): void {
    const record = promiseBeingMade();
    if (!record || record.kind === 'function') return;
    if (this.form === 'guard') detailOf((this.promise = record)).claim = this;
    else this.explains(record);
  }

  /** As `promised`, for a wait that was found only after its promise had been handed out. */
  standsFor(record: PromiseRecord): void {
    detailOf(record).claim = this;
  }

  /** A promise that someone else resolves cannot settle while this waits. */
  explains(record: PromiseRecord): void {
    const detail = detailOf(record);
    const others = detail.explainedBy?.filter((other) => other.detail?.claim?.state !== 'ended') ?? [];
    detail.explainedBy = [...others, this.#asPromise()];
  }

  granted(guard?: unknown): void {
    if (this.permits === 'idle') return this.ended();
    if (this.state === 'waiting') this.resource.grant(this);
    if (this.state !== 'held' || (this.form !== 'guard' && guard === undefined)) return;
    (this.custody ??= new Custody(this)).guard = guard;
  }

  /** The guard is in the hands of the code that is running, as a stream is in those of its maker. */
  keptByCaller(guard: unknown): void {
    this.granted(guard);
    if (this.state === 'held') this.handedToCaller(guard);
  }

  /** The same for a guard that its caller gets ahead of the grant, as with a cursor. */
  handedToCaller(guard?: unknown): void {
    if (this.state === 'ended') return;
    const custody = (this.custody ??= new Custody(this, guard));
    const actor = currentActor();
    const keeper = actor && custody.give(actor);
    if (keeper) running.scope = extend(running.scope, { keeper });
  }

  run<R>(fn: (...args: never[]) => R, thisArg?: unknown, args: ArrayLike<unknown> = [], guard?: unknown): R {
    const outer = this.enter(guard);
    let result: R | undefined;
    try {
      return (result = Reflect.apply(fn, thisArg, args) as R);
    } finally {
      leave(outer);
      this.returned(result);
    }
  }

  enter(guard: unknown): Context {
    if (this.state === 'waiting') this.resource.grant(this);
    if (this.state !== 'held') return enter(undefined, undefined);
    if (this.form === 'job') return enter(extend(this.askedIn, { job: this }), undefined);
    const custody = (this.custody ??= new Custody(this));
    if (guard !== undefined) custody.guard = guard;
    // The call stands in for a promise, so that it can keep the guard and pass it on. All calls share one.
    const call =
      custody.keepers.find((keeper) => keeper.isCallback) ??
      custody.give(new PromiseRecord('derived', undefined, undefined));
    if (!call) return enter(undefined, undefined);
    call.isCallback = call.record.settled = true;
    call.outcome = 'empty';
    return enter(extend(this.askedIn, { keeper: call }), call.record);
  }

  returned(result: unknown): void {
    if (this.form === 'job') this.heldUntil(result);
    else if (types.isPromise(result) && !ensureRecord(result).settled) this.custody?.give(ensureRecord(result));
  }

  describe<S extends object>(subject: S, read: (subject: S | undefined) => Described | undefined): void {
    this.activity = readActivity.bind(undefined, new WeakRef(subject), read as never, this);
  }

  timedOut(): void {
    this.ended();
  }

  /** The library lets go once `promise` settles. */
  heldUntil(promise: unknown): void {
    if (this.state === 'held' && types.isPromise(promise)) this.job = ensureRecord(promise);
  }

  /** The holder has just been seen to get somewhere, so the hold's age starts again. */
  progressed(): void {
    if (this.state !== 'held') return;
    this.since = now();
    this.lastProgress = undefined;
  }

  discarded(): void {
    if (this.state === 'waiting' && !this.discardedAt) this.resource.discard(this);
  }

  ended(): void {
    if (this.state === 'ended') return;
    if (this.#isSiteMissed) this.resource.missedHolders--;
    this.resource.remove(this);
    this.state = 'ended';
    this.custody?.end();
    this.outer?.inner?.delete(this);
    this.site = this.asker = this.askedIn = this.outer = this.inner = undefined;
    this.promise = this.job = this.custody = this.activity = undefined;
  }

  promiseSettled(promise: Promise<unknown>): void {
    if (this.state === 'waiting' || this.form === 'job') return this.ended();
    const keeper = this.promise && this.custody?.give(this.promise);
    if (!keeper) return;
    keeper.outcome = 'carries';
    if (this.resource.options.releasedOnlyByGuard) keeper.promise = promise;
  }

  /** If it has, its line is lost for good; so record every line until it turns out not to have. */
  mayHaveLeaked(): void {
    if (!this.resource.seen.handedOn) this.missSite();
  }

  missSite(): void {
    if (this.site || this.#isSiteMissed || this.state !== 'held') return;
    this.#isSiteMissed = true;
    this.resource.missedHolders++;
  }

  #asPromise(): PromiseRecord {
    const record = new PromiseRecord('bare', undefined, undefined);
    detailOf(record).claim = this;
    return record;
  }
}

function readActivity(
  subject: WeakRef<object>,
  read: (subject: object | undefined) => Described | undefined,
  claim: Claim,
): Activity {
  const { busy, progress, unread, isShared, unfinished, waitsFor, isDedicated, canEnd } = read(subject.deref()) ?? {};
  const faults = { body: 'unread-body', cursor: 'open-cursor' } as const;
  if (canEnd !== undefined) claim.holdCanEnd = canEnd;
  return {
    ...{ busy, progress, isDedicated, drivenBy: waitsFor, unfinished: unfinished && faults[unfinished] },
    ...(unread && (isShared ? { buffer: { fault: faults[unread] } } : { undriven: faults[unread] })),
  };
}
