/** The steps that most lock libraries' requests have in common. Each is for use inside an interceptor. */
import { types } from 'node:util';
import { noteUncovered } from '../../core/uncovered.js';
import { type AskOptions, type Call, type TrackedClaim, type TrackedResource } from '../../record/index.js';

/** Makes the request of `call`, which ends if the library throws. The call then runs as the library's own code. */
export function ask(call: Call<unknown>, resource: TrackedResource, options: AskOptions = {}): TrackedClaim {
  options.above = call.entry;
  const claim = (call.claim = resource.ask(options));
  call.asLibrary();
  return claim;
}

/** Ties `claim` to the library's promise. If that cannot be seen to settle, the claim is dropped rather than leaked. */
export function follow<P>(claim: TrackedClaim, promise: P, library: string): P {
  if (types.isPromise(promise)) return claim.promised(promise);
  noteUncovered({ library, why: 'Requests that it answers with a promise that is not native are not followed.' });
  claim.ended();
  return promise;
}

/** What an interceptor returns, if anything: it is given the library's result. */
export type After = ((result: unknown) => unknown) | undefined;

/** For an interceptor to return, so that the call's result is followed. */
export function following(claim: TrackedClaim, library: string): After {
  return (promise) => follow(claim, promise, library);
}
