/** Wraps the calls between a program and a library, on the terms of core/patch.ts. */
import { types } from 'node:util';
import { type CallSite, withFallback } from '../core/call-site.js';
import { warnOnce } from '../core/faults.js';
import { type AnyFunction, patchMethod, warnOfWrapper } from '../core/patch.js';
import type { Slot } from '../core/slot.js';
import { noteUncovered } from '../core/uncovered.js';
import type { ClaimRecord } from './claim.js';
import { catchUp, enter, leave } from './context.js';
import { extend, originIn, trim } from './held.js';
import type { Held } from './records.js';
import { type Context, running } from './running.js';
import type { AskOptions, TrackedClaim, TrackedResource } from './tracked.js';
import { watching, watchWhileQuiet } from './watching.js';

/** What the running code holds, for a callback that is to carry on with it. */
type Holdings = Pick<Context, 'held' | 'actor'>;

/** One call, as its adapter sees it before the wrapped function runs. */
export class Call<Self> {
  readonly self: Self;
  /** They may be changed, or replaced. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- whatever the program passed
  args: any[];
  /** The wrapper. A stack is captured above it. */
  readonly entry: AnyFunction;
  /** The request that this call makes, which ends if the function throws. */
  claim: TrackedClaim | undefined = undefined;
  /** Called when the function has returned or thrown. */
  onExit: ((didThrow: boolean) => void) | undefined = undefined;
  #outer: Context | undefined = undefined;
  /** What the caller held, after `asCaller`. */
  #held: Held | undefined | false = false;
  #running: ClaimRecord | undefined = undefined;
  #slot: Slot<unknown> | undefined = undefined;
  #displaced: unknown = undefined;

  constructor(self: Self, args: unknown[], entry: AnyFunction) {
    this.self = self;
    this.args = args;
    this.entry = entry;
  }

  /** Makes the request of this call, at the line of its caller. */
  ask(resource: TrackedResource, options: AskOptions): TrackedClaim {
    options.above ??= this.entry;
    return (this.claim = resource.ask(options));
  }

  /** The same, for a function that is then the library's own code. */
  askAsLibrary(resource: TrackedResource, options: AskOptions = {}): TrackedClaim {
    const claim = this.ask(resource, options);
    this.asLibrary();
    return claim;
  }

  /**
   * The function is the library's own code, whose promises, timers and listeners are neither the user's nor a way out.
   * A request that it makes, however many awaits later, gets `origin` as its line. Ask for any claim before this.
   */
  asLibrary(origin?: CallSite): void {
    this.#outer ??= enter(origin && extend(undefined, undefined, undefined, origin), undefined, true);
  }

  /** The function is part of its caller's work, and only passes `origin` on. */
  asCaller(origin: CallSite | undefined): void {
    watchWhileQuiet();
    if (!origin || this.#held !== false) return;
    catchUp();
    const outer = (this.#held = running.held);
    running.held = extend(outer, undefined, undefined, withFallback(origin, originIn(outer)));
  }

  /** The function is the user's job or callback. This grants `claim`, as its `run` does. */
  asHolder(claim: TrackedClaim, guard?: unknown): void {
    this.#outer ??= (this.#running = claim as ClaimRecord).enter(guard);
  }

  /** The function is a callback of the user's, which carries on with what was held when it was passed. */
  asContinuation(holdings: Holdings | undefined): void {
    this.#outer ??= enter(trim(holdings?.held), holdings?.actor);
  }

  /** Puts `value` in `slot` for as long as the function runs. One slot to a call. */
  fill<T>(slot: Slot<T>, value: T): void {
    this.#slot = slot;
    this.#displaced = slot.value;
    slot.value = value;
  }

  exit(didThrow: boolean, result: unknown): void {
    if (this.#slot) this.#slot.value = this.#displaced;
    if (this.#outer) leave(this.#outer);
    else if (this.#held !== false) running.held = this.#held;
    if (didThrow) this.claim?.ended();
    else this.#running?.returned(result);
    this.onExit?.(didThrow);
  }
}

/** Runs before the wrapped function. */
export type Interceptor<Self> = (call: Call<Self>) => After<Self>;

/** What an interceptor may return. It is given the function's result, and what it returns, if anything, replaces that. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- whatever the library returned
export type After<Self = unknown> = ((result: any, call: Call<Self>) => unknown) | void;

/** For an interceptor to return: the function's result is the promise of the call's claim. */
export function promisedToCaller(result: unknown, { claim }: Call<unknown>): unknown {
  return claim!.promised(result);
}

/** The same for a function that always returns a promise, though perhaps not a native one. */
export function followed(result: unknown, { claim }: Call<unknown>): void {
  follow(claim!, result);
}

/** Ties `claim` to the library's promise. If that cannot be seen to settle, the claim is dropped rather than leaked. */
export function follow(claim: TrackedClaim, promise: unknown): void {
  if (types.isPromise(promise)) return void claim.promised(promise);
  const library = (claim as ClaimRecord).resource.options.library!;
  noteUncovered({ library, why: 'Requests that it answers with a promise that is not native are not followed.' });
  claim.ended();
}

/**
 * Shows `before` each call of `original` while a watchdog is running. What the original throws reaches the program.
 * What the interceptor throws does not: the call goes ahead unwatched.
 */
export function intercepted<Self>(original: AnyFunction, before: Interceptor<Self>): AnyFunction {
  // A method, since that has no `prototype`.
  const { entry } = {
    entry(this: Self, ...args: unknown[]): unknown {
      let call, after;
      try {
        if (watching.started) after = before((call = new Call(this, args, entry)));
      } catch (error) {
        giveUp(call, original, error);
      }
      if (!call) return Reflect.apply(original, this, args);
      let result: unknown;
      let didThrow = true;
      try {
        result = Reflect.apply(original, this, call.args);
        didThrow = false;
      } finally {
        try {
          call.exit(didThrow, result);
          if (after && !didThrow) result = after(result, call) ?? result;
        } catch (error) {
          giveUp(call, original, error);
        }
      }
      return result;
    },
  };
  return entry;
}

/** A request that is not followed to its end would pass for a leak. */
function giveUp(call: Call<unknown> | undefined, original: AnyFunction, error: unknown): void {
  warnOfWrapper(original, error);
  try {
    call?.claim?.ended();
  } catch {
    // The warning stands for this too.
  }
}

/**
 * Gives the library this in place of the user's `job`: calling it grants `claim`. Every job in a queue has one, so it does
 * without `intercepted`, in half the memory.
 */
export function asJob(claim: TrackedClaim, job: AnyFunction): AnyFunction {
  return function watchedJob(this: unknown, ...args: unknown[]): unknown {
    let outer, result;
    try {
      outer = (claim as ClaimRecord).enter(undefined);
    } catch (error) {
      warnOnce('watching a job failed', error);
    }
    let didThrow = true;
    try {
      result = Reflect.apply(job, this, args) as unknown;
      didThrow = false;
    } finally {
      try {
        if (outer) leave(outer);
        if (!didThrow) (claim as ClaimRecord).returned(result);
      } catch (error) {
        warnOnce('watching a job failed', error);
      }
    }
    return result;
  };
}

/** Intercepts each of the named methods that `target` has. */
export function intercept<Self>(target: object, methods: Record<PropertyKey, Interceptor<Self>>): void {
  for (const method of Reflect.ownKeys(methods)) {
    patchMethod(target, method, (original) => intercepted(original, methods[method]!));
  }
}

/** Runs a step of ours whose promises are to pass for the library's. */
export const asLibrary = intercepted(
  (step: () => unknown) => step(),
  (call) => call.asLibrary(),
) as <R>(step: () => R) => R;

/** The line that `asLibrary` or `asCaller` has passed on to the running code. */
export function currentOrigin(): CallSite | undefined {
  return originIn(running.held);
}

/** What the running code holds, if anything. */
export function currentHoldings(): Holdings | undefined {
  catchUp();
  const { held, actor } = running;
  // What stands in for the calls of a callback is settled from the start.
  return held && { held, actor: actor?.settled ? actor : undefined };
}

/** An adapter knows that the thenable now running passes its own promise on, as a query builder does. */
export function trustThenable(): void {
  if (running.adopter) running.adopterSteps = -(2 ** 30);
}
