/** The interface through which an adapter says what its library does. It is public, for users' own locks. */
import type { CallSite } from '../core/call-site.js';

export interface ResourceOptions<T> {
  /** A noun for reports: `mutex`, `queue`. With `pool`, a timeout on a wait keeps a finding suspected, and does not hide it. */
  kind: string;
  name?: string;
  library?: string;
  /** Where it was made, if that is worth showing, as it is for a queue that is made with its worker. */
  site?: CallSite;
  /** How many permits there are in all, free or held. A function is called for each snapshot, and must change nothing. */
  capacity: number | ((instance: T, held: number) => number);
  /** Why waiters may get in although no holder lets go, as a sentence: a pause, a rate window, a factory at work. */
  wayOut?: (instance: T) => string | undefined;
  /** In a strict queue: the permits that the first in line wants, which everyone behind it waits for too. */
  firstWants?: (instance: T) => number;
  /** Nothing but the guard can release it. Otherwise a report allows for other code calling its `release()`. */
  releasedOnlyByGuard?: boolean;
}

export interface AskOptions {
  /**
   * How it is held once granted.
   * - `guard`, the default: the caller's promise resolves, and the caller releases.
   * - `job`: the library runs a function, and releases when its result settles.
   * - `callback`: the library calls a function, and someone releases later.
   * - `library`: the library does work of its own, such as a query, and releases by itself.
   */
  form?: 'guard' | 'job' | 'callback' | 'library';
  /** One by default. `idle` waits until nothing is held, and holds nothing itself. */
  permits?: number | 'idle';
  /** A timeout that the user set, or a signal, can end the wait. A library's default timeout does not count. */
  waitCanEnd?: boolean;
  /** The same for the hold. */
  holdCanEnd?: boolean;
  /** It goes before the first in line, so `firstWants` does not apply to it. */
  overtakes?: boolean;
  /** The function that the user called. It is left out of the stack, with all that it called. */
  above?: (...args: never[]) => unknown;
  /** The user's line, from an earlier `callSite()`. */
  site?: CallSite;
}

/** What a hold is doing, as far as its library can tell. */
export interface Activity {
  /** Work is in flight, as a sentence. It is a way out until it has shown no progress for several thresholds. */
  busy?: string;
  /** Any number that changes when the holder gets somewhere, such as bytes read. */
  progress?: number;
  /** It lasts until this is read, and nobody is reading just now. Whoever has the guard could. */
  unread?: 'body' | 'cursor';
  /** With `unread`: it is piped or listened to, so any code may resume it. */
  isShared?: boolean;
  /** Its end would release the hold. So if the holder has finished, this is the fault, rather than a leak. */
  unfinished?: 'body' | 'cursor';
  /** The stream whose end releases the hold. Its data is followed to whatever holds it up. */
  stream?: object;
  /** Promises and waiting claims, any of which would move it on. They replace whoever has the guard. */
  waitsFor?: readonly (Promise<unknown> | TrackedClaim)[];
  /** It looks kept on purpose, as a client that listens is. It is blamed only if no other hold can be. */
  isDedicated?: boolean;
  /** A timeout that the user set is running, and will end the hold. */
  canEnd?: boolean;
}

/** One request, from asking to releasing. No method throws on its own account, and late or repeated calls are ignored. */
export interface TrackedClaim {
  readonly state: 'waiting' | 'held' | 'ended';
  /** The line that asked, if it was captured. */
  readonly site: CallSite | undefined;
  /** As the options of `ask`, for a library that decides them later. */
  waitCanEnd: boolean;
  holdCanEnd: boolean;
  /** A way in which the hold might end unobserved, as a sentence. It prevents a confirmation. */
  doubt: string | undefined;
  /** Names the promise that the caller is given, and returns it. If it settles before a grant, the caller gave up. */
  promised<P>(promise: P): P;
  /** For a call with a `callback`: the `new Promise` that the caller is making, if any, waits for this request. */
  promisedByCaller(callback?: object): void;
  /** For a `guard`: call it before the promise resolves, with whatever the caller releases it by. */
  granted(guard?: unknown): void;
  /** The running code has the guard without any promise, as after a `tryAcquire` or with a cursor. */
  handedToCaller(guard?: unknown): void;
  /** For a `job` or a `callback`: grants it and calls the user's function. A callback's guard is given last. */
  run<R>(fn: (...args: never[]) => R, thisArg?: unknown, args?: ArrayLike<unknown>, guard?: unknown): R;
  /** `read` is asked at each snapshot while this is held. It gets `subject` until that is collected, and must not capture it. */
  describe<S extends object>(subject: S, read: (subject: S | undefined) => Activity | undefined): void;
  /** The holder has just got somewhere, so the hold's age starts again. */
  progressed(): void;
  /** The library has dropped the waiting request, and will never settle its promise. */
  discarded(): void;
  /** The library's timeout has ended the wait. Who held the resource at that moment is logged. */
  timedOut(): void;
  /** It was released, or the caller gave up waiting. */
  ended(): void;
}

export interface TrackedResource {
  name: string | undefined;
  /** Oldest first. Either may change while it is iterated. */
  readonly holders: Iterable<TrackedClaim> & { readonly size: number };
  readonly waiters: Iterable<TrackedClaim> & { readonly size: number };
  /** Call it while the user's call is on the stack. */
  ask(options?: AskOptions): TrackedClaim;
  /** For a library that asks only later: the line that a request made now would get, if one is worth capturing. */
  callSite(above?: AskOptions['above']): CallSite | undefined;
  /** For a release that does not say which grant it ends. */
  released(permits?: number): void;
  /** Permits were added from outside, so its holders need not give theirs back, as in a bucket of tokens. */
  refilled(): void;
}
