/** The interface through which an adapter says what its library does. It is public, for users' own locks. */

export interface ResourceOptions<T> {
  /** A noun for reports: `mutex`, `queue`, `pool`. */
  kind: string;
  name?: string;
  library?: string;
  /** How many permits there are in all, free or held. A function is called for each snapshot, and must change nothing. */
  capacity: number | ((instance: T) => number);
  /** Why waiters may get in although no holder lets go, as a sentence: a pause, a rate window, a factory at work. */
  wayOut?: (instance: T) => string | undefined;
  /** Nothing but the guard can release it, so a guard that was never received and has been collected is proof. */
  releasedOnlyByGuard?: boolean;
}

export interface AskOptions {
  /**
   * How it is held once granted.
   * - `guard`, the default: the caller's promise resolves, and the caller releases.
   * - `job`: the library runs a function, and releases when its result settles.
   * - `callback`: the library calls a function, and someone releases later.
   */
  form?: 'guard' | 'job' | 'callback';
  /** One by default. `idle` waits until nothing is held, and holds nothing itself. */
  permits?: number | 'idle';
  /** A timeout that the user set, or a signal, can end the wait. A library's default timeout does not count. */
  waitCanEnd?: boolean;
  /** The same for the hold. */
  holdCanEnd?: boolean;
}

/** One request, from asking to releasing. No method throws on its own account, and late or repeated calls are ignored. */
export interface TrackedClaim {
  /** Names the promise that the caller is given, and returns it. If it settles before a grant, the caller gave up. */
  promised<P>(promise: P): P;
  /** For a `guard`: call it before the promise resolves, with whatever the caller releases it by. */
  granted(guard?: unknown): void;
  /** For a `job` or a `callback`: grants it and calls the user's function. A callback's guard is given last. */
  run<R>(fn: (...args: never[]) => R, thisArg?: unknown, args?: ArrayLike<unknown>, guard?: unknown): R;
  /** It was released, or the caller gave up waiting. */
  ended(): void;
}

export interface TrackedResource {
  /** Call it while the user's call is on the stack. */
  ask(options?: AskOptions): TrackedClaim;
  /** For a release that does not say which grant it ends. */
  released(permits?: number): void;
}
