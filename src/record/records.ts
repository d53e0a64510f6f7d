/** What the recorder knows. Records refer only to each other, so they keep none of the program's objects alive. */
import type { CallSite, Place, Stack, StackFrame } from '../core/call-site.js';
import type { Entry } from '../core/entries.js';
import type { Link } from '../core/list.js';
import type { Activity, AskOptions, ResourceOptions, TrackedClaim, TrackedResource } from './tracked.js';

/**
 * - `root`: made without a parent. V8 does not say whether by an async function or by `new Promise`.
 * - `bare`: known to be settled by hand.
 * - `function`: the result of an async function, or of one step of an async generator.
 * - `await`: V8's hidden promise for one `await`.
 * - `derived`: the result of `then`, `catch` or `finally`.
 * - `all`, `allSettled`, `any`: the result of a combinator. `race` is `any`.
 */
export type Kind = 'root' | 'bare' | 'function' | 'await' | 'derived' | 'all' | 'allSettled' | 'any';

/** One promise. An `await` or a `derived` one is also a step: a subscription to its `parent`. */
export class PromiseRecord {
  kind: Kind;
  settled = false;
  subscribed = false;
  /** Where it was made, if the budget allowed a look. */
  site: CallSite | undefined = undefined;
  /** For a step: what it subscribed to, until its job runs. */
  parent: PromiseRecord | undefined;
  /** For an `await`: the function that it resumes. For a `derived`: the promise that it resolves. */
  owner: PromiseRecord | undefined = undefined;
  /** For a `derived`: `owner` is certain. */
  exact = false;
  /** The step that this promise is waiting through. */
  waitsOn: PromiseRecord | undefined = undefined;
  /** One of the steps that wait for it: an `await`, if there is one. */
  subscriber: PromiseRecord | undefined = undefined;
  /** What was held where it was made, or where its function last ran. */
  held: Held | undefined;
  detail: Detail | undefined = undefined;

  // The rest says whose each `await` is; awaits.ts explains how.
  /** Whether it has been credited with an `await`, and how surely. Once `adopting`, it can make no other. */
  credit: 'none' | 'unproven' | 'sure' | 'adopting' = 'none';
  /** The candidate that was made before it in the same run, or with `isFirst` the function that was running. */
  below: PromiseRecord | undefined = undefined;
  isFirst = false;
  /** The serial number of this `await`, or of this function's first. */
  at = 0;
  /** The serial number of the first `await` by which other code had this promise. Zero until then. */
  outAt = 0;
  /** For an `await`: a function that may have made it. Otherwise: a promise that may have taken this one's `await`. */
  rival: PromiseRecord | undefined = undefined;

  constructor(kind: Kind, parent: PromiseRecord | undefined, held: Held | undefined) {
    this.kind = kind;
    this.parent = parent;
    this.held = held;
  }
}

/** What few promises need, kept apart so that the rest stay small. */
export class Detail {
  /** A timer that was set while this promise was being made, or by this function. */
  timer: Origin | undefined = undefined;
  /** A combinator's steps. */
  inputs: PromiseRecord[] | undefined = undefined;
  /** The request whose caller was given this promise. */
  claim: Claim | undefined = undefined;
  /** The request whose job returned this promise. */
  jobOf: Claim | undefined = undefined;
  /** What an adapter says that this promise cannot settle without. */
  needs: (PromiseRecord | Claim)[] | undefined = undefined;
  /** The executor's frame that this promise stands for. */
  frame: object | undefined = undefined;
  /** The guards that this function or promise has received. */
  holders: Holder[] | undefined = undefined;
  /** Under `trace: all`, for the user's `new Promise`. */
  resolver: Resolver | undefined = undefined;
  /** A step of the library's on the promise that it gave its caller. The guard is not meant for it. */
  isLibrarys = false;
  /** The function's own promise was not seen being made, as for a module or a function older than the hooks. */
  isUnseen = false;

  // The rest is recorded with `tracing.lines`.
  /** For a step on a promise that was pending. */
  wait: Wait | undefined = undefined;
  /** For a `then` that an executor called: that executor's promise. */
  settles: PromiseRecord | undefined = undefined;
  /** For a `new Promise`. */
  made: Made | undefined = undefined;
  /** For any other promise with no parent: the function, or the built-in, that made it. */
  maker: Place | undefined = undefined;
  /** For a function: how often it has been resumed at each line, which is how a loop that polls shows. */
  rounds: Map<StackFrame, Rounds> | undefined = undefined;
}

export function detailOf(record: PromiseRecord): Detail {
  return (record.detail ??= new Detail());
}

/** The line of one step. The inputs of a combinator share theirs. */
export interface Wait {
  /** Where the `await` is, or what called `then`. */
  readonly place: Place | undefined;
  /** The same, if that is the user's code or a library's. */
  readonly line: StackFrame | undefined;
  readonly since: number;
  readonly owner: string | undefined;
}

/** What the executor of a `new Promise` did, and so what that promise may be waiting for. */
export interface Made {
  readonly promise: WeakRef<object>;
  /** It stands for something else, such as a task, and has no line of its own. */
  readonly isOurs: boolean;
  started?: { subject: WeakRef<object>; origin: Origin }[];
  listened?: Listened[];
  /** The last `then` that it called. */
  through?: PromiseRecord;
}

export interface Listened {
  readonly event: string;
  readonly emitter: WeakRef<object>;
  readonly listener: WeakRef<object>;
}

/** How often something has come round to one line, and since when. */
export interface Rounds {
  count: number;
  readonly since: number;
}

/** Who started a timer, a socket, a server, a child or a worker. */
export interface Origin {
  /** Absent if there was no budget to look. */
  readonly site: CallSite | undefined;
  /** If `site` is all inside libraries: the user's latest call into one of them. */
  readonly calledAt: Stack | undefined;
  readonly since: number;
  /** The test that was running, and its name. A test that is over has only the name. */
  readonly entry: Entry | undefined;
  readonly owner: string | undefined;
  /**
   * - `user`: also a one-shot timer that a library set in a call of the user's, as with `delay(100)`.
   * - `library`: of a library with an adapter, or an interval of Node's. It is idle unless that adapter says otherwise.
   * - `unknown`: of any other library. It may be its own, or a retry or a schedule of the user's.
   */
  whose: 'user' | 'library' | 'unknown';
  /** The user's code started it, by whatever library. A test runner's own timers lack this. */
  isCausedByUser: boolean;
  /** For a timer. It has `rounds` if it was set from the callback of the one before, at the same line. */
  delayMs?: number;
  rounds?: Rounds;
  /** It may call the program even while it is unref'd, which a library's idle helpers and kept sockets do not. */
  countsUnrefd?: boolean;
  /** For a library's socket: how much it had read when it last wrote. While that is all, it awaits a reply. */
  readAtWrite?: number;
}

/**
 * Where a guard is. It starts in the promise that the library resolved, passes to whatever that resumes, and passes on
 * from each of those when it finishes. The places form a tree of holders.
 */
export class Guard {
  readonly claim: Claim | undefined;
  holders: Holder[] = [];
  /** The identity of the object that releases it. Zero if there is none. */
  identity = 0;
  ended = false;
  /** It went to more places than are followed. */
  isUntracked = false;

  constructor(claim: Claim | undefined) {
    this.claim = claim;
  }
}

/** The resolve function of a promise, which is followed as a guard is. */
export interface Resolver {
  readonly guard: Guard;
  /** Its maker waited for it at once, having started nothing that could resolve it. */
  isLeftAlone: boolean;
  /** Where the function that made it was last called and did not wait, or stopped waiting. */
  readonly calls: { lastThrough: CallSite | undefined };
}

/** What a promise that had a guard settled with. A `closure` may have captured the guard, which cannot be seen. */
export type Outcome = 'carries' | 'closure' | 'yielded' | 'empty' | 'threw';

export class Holder {
  readonly guard: Guard;
  record: PromiseRecord;
  readonly from: Holder | undefined;
  /** Known soon after it has settled. */
  outcome: Outcome | undefined = undefined;
  handOffs: HandOff[] | undefined = undefined;
  /** It only settled while the guard was in reach, and counts if its value holds the guard. */
  isTentative = false;
  /** What it was to pass the guard to had already settled. */
  cameLate = false;
  /** It has waited for something since it got the guard. */
  hasWaited = false;
  /** It is still running, and has left the guard to its hand-offs. */
  hasLetGo = false;
  /** The generator that it came after has been resumed. */
  isRetired = false;
  /** It stands for the calls of a callback, not for a promise. */
  isCallback = false;
  finishedAt: CallSite | undefined = undefined;

  constructor(guard: Guard, record: PromiseRecord, from: Holder | undefined) {
    this.guard = guard;
    this.record = record;
    this.from = from;
  }

  /** The guard cannot have reached it after all, or has been released. */
  get isOver(): boolean {
    const { from, outcome, isTentative } = this;
    if (
      this.guard.ended ||
      this.isRetired ||
      (isTentative && outcome && outcome !== 'carries' && outcome !== 'closure')
    )
      return true;
    return from !== undefined && ((from.outcome === 'threw' && !isTentative) || from.isOver);
  }

  /** Every result on the way here held the guard. Otherwise it only called someone who may have stored it. */
  get wasGiven(): boolean {
    const { from } = this;
    return !from || (from.wasGiven && (this.isTentative || from.outcome !== 'empty'));
  }
}

/** Something that was started while a guard was in reach, and so may have been given it. */
export type HandOff = { serial?: number } & (
  | { type: 'helper'; record: PromiseRecord }
  | { type: 'timer' | 'interval'; timer: Origin; dueAt: number; callback: number }
  | { type: 'listener'; isAttached(): boolean }
);

/** What the running code holds, innermost first. Promises inherit it. It is no proof that anyone waits for them. */
export interface Held {
  /** A job that is running. */
  readonly job: Claim | undefined;
  /** A guard that is in reach. */
  readonly holder: Holder | undefined;
  /** The user's line, for a library that asks for its resource only later. */
  readonly origin: CallSite | undefined;
  readonly next: Held | undefined;
  readonly depth: number;
}

/** One request. */
export interface Claim extends TrackedClaim, Link<Claim> {
  readonly resource: Resource;
  readonly form: NonNullable<AskOptions['form']>;
  readonly permits: number | 'idle';
  readonly overtakes: boolean;
  /** A library asked, on behalf of a call of the user's. */
  readonly isLibrarys: boolean;
  /** When it began to wait or to hold, or last got somewhere. */
  readonly since: number;
  readonly traceId: string | undefined;
  /** The function that asked for a guard. */
  readonly asker: PromiseRecord | undefined;
  /** The requests that were made while this one was held. */
  readonly inner: ReadonlySet<Claim> | undefined;
  /** The promise that the caller was given, if the hook has followed it throughout. */
  readonly promise: PromiseRecord | undefined;
  /** For a call with a callback: the `new Promise` that it was made in. */
  readonly wrapper: PromiseRecord | undefined;
  /** The same of the promise that the job returned. */
  readonly job: PromiseRecord | undefined;
  /** The caller's promise itself, or else its callback, unless the hook was sure to follow it. */
  readonly given: object | undefined;
  /** The same of what leads a read of memory to the holder: the promise that the job returned, or the guard. */
  readonly lead: object | undefined;
  /** The hook has not rested since it was asked for. */
  readonly isFollowed: boolean;
  /**
   * For a holder that the hook has not followed: the requests that a read of memory found it waiting for, and nothing else.
   * If there are none, nothing but the library can reach the guard.
   */
  awaits: { claims: Claim[]; isSure: boolean } | undefined;
  readonly guard: Guard | undefined;
  /** Where `clear()` or `kill()` dropped it without settling its promise. */
  readonly discardedAt: CallSite | undefined;
  /** What its adapter says that it is doing. */
  activity(): Activity | undefined;
  /** For one that the hook has not followed: nobody has its promise any more, or that has settled, which is slow to tell. */
  hasGivenUp(looksInside?: boolean): boolean;
  /** A look has found it still there, so it must stop keeping the program's objects alive. False if it kept none. */
  weaken(): boolean;
  promiseSettled(): void;
  jobSettled(): void;
}

export interface Resource extends TrackedResource {
  readonly uid: string;
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- its functions get `instance`, whatever that is
  readonly options: ResourceOptions<any>;
  readonly instance: object | undefined;
  readonly holders: Claims;
  readonly waiters: Claims;
  readonly heldPermits: number;
  readonly lastGrantAt: number;
  /** Where it has been asked for, once some request's line has been missed. */
  readonly knownSites: readonly CallSite[];
  /** How its guards have been released so far. */
  readonly releasedBy: {
    /** Work that the holder had started. */
    helper: boolean;
    /** The caller of a function that had finished without returning the guard. */
    caller: boolean;
    /** Code that was not seen to get the guard. */
    stranger: boolean;
    /** A producer that never acquired, as with a signal. */
    producer: boolean;
    /** A call of the resource's own `release()`, which takes no guard. */
    guardless: boolean;
  };
  capacity(): number;
}

/** Oldest first. */
export interface Claims extends Iterable<Claim> {
  readonly size: number;
  readonly first: Claim | undefined;
  readonly last: Claim | undefined;
}
