/** The steps that most lock libraries have in common. */
import { types } from 'node:util';
import type { AnyFunction } from '../../core/patch.js';
import { noteUncovered } from '../../core/uncovered.js';
import type { Claim, ClaimOptions } from '../../record/claim.js';
import type { Resource } from '../../record/resource.js';
import { tracker } from '../../record/tracker.js';
import type { Call } from '../intercept.js';

const MAX_HAND_OVER_DEPTH = 32;
let handOverDepth = 0;

export function ask(call: Call<unknown>, resource: Resource, options: ClaimOptions = {}): Claim {
  options.above = call.entry;
  return resource.ask(options);
}

/** Calls the library on behalf of `claim`, which ends if the library refuses by throwing. */
export function submit<R>(call: Call<unknown>, claim: Claim, args?: unknown[]): R {
  try {
    return call.quietly(args);
  } catch (error) {
    claim.ended();
    throw error;
  }
}

/** Ties `claim` to the library's promise. If that cannot be seen to settle, the claim is dropped rather than leaked. */
export function follow<P>(claim: Claim, promise: P): P {
  if (!types.isPromise(promise)) {
    const library = claim.resource.options.library!;
    noteUncovered({ library, why: 'Requests that it answers with a promise that is not native are not followed.' });
    claim.ended();
  } else if (tracker.hooks.on) claim.promised(promise);
  else claim.ended();
  return promise;
}

/** A wait that takes nothing: for idleness, or until some permits are free. */
export function observe(call: Call<unknown>, resource: Resource, options: ClaimOptions): unknown {
  const claim = ask(call, resource, options);
  return follow(claim, submit(call, claim));
}

/** A call whose first argument is a job, and whose promise settles when the job's slot is freed. */
export function submitJob(call: Call<unknown>, claim: Claim): unknown {
  return follow(claim, submit(call, claim, call.args.with(0, asJob(claim, call.args[0]))));
}

export function asJob(claim: Claim, job: AnyFunction): AnyFunction {
  return function (...args) {
    return claim.run(job, this, args);
  };
}

/** Ends `claim`, then lets the library's `release` hand over, which is none of the releaser's doing. */
export function ending(claim: Claim, release: AnyFunction): AnyFunction {
  return function (...args) {
    claim.ended();
    handOverDepth++;
    try {
      return tracker.quietly(release, this, args);
    } finally {
      handOverDepth--;
    }
  };
}

/** Tasks that call back at once start each other recursively. Our frames must not be what overflows the stack. */
export function isTooDeep(): boolean {
  return handOverDepth >= MAX_HAND_OVER_DEPTH;
}

export function discardJobs(resource: Resource | undefined): void {
  for (const claim of resource?.waiting ?? []) {
    if (claim.form !== 'job') continue;
    claim.waitCanEnd = false;
    claim.discarded();
  }
}
