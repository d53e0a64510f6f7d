/** Ties the requests that `fetch` dispatches to the line that called it, to its promise and to its Response. */
import { type CallSite, captureSite } from '../../core/call-site.js';
import { symbolOn } from '../../core/hidden-fields.js';
import { type AnyFunction, observed } from '../../core/patch.js';
import { type Call, currentOrigin, intercept, type Interceptor, type TrackedClaim } from '../../record/index.js';
import { hasSignal } from './calls.js';
import { followBody } from './response.js';

const byOrigin = new WeakMap<CallSite, Fetch>();

/** One call of `fetch`. It dispatches before it returns, and again after each redirect. */
export class Fetch {
  /** Filled in only if the dispatcher is watched. It is also the origin by which later requests are known. */
  readonly site: CallSite = { frames: [] };
  readonly hasSignal: boolean;
  isStarting = true;
  body: WeakRef<object> | undefined;
  readonly #entry: AnyFunction;
  #claim: TrackedClaim | undefined;
  #promise: WeakRef<Promise<Response>> | undefined;

  constructor({ entry, args: [input, options] }: Call<unknown>) {
    this.#entry = entry;
    this.hasSignal = hasSignal(options) || followsSignal(input) || followsSignal(options);
  }

  dispatched(claim: TrackedClaim): void {
    if (!this.#claim) Object.assign(this.site, captureSite(undefined, this.#entry));
    this.#claim = claim;
    claim.promised(this.#promise?.deref());
  }

  /** Subscribing to `promise` hides its rejection, so the caller is given the promise that comes of that. */
  returned(promise: Promise<Response>): Promise<Response> {
    this.isStarting = false;
    if (!this.#claim) {
      byOrigin.delete(this.site);
      return promise;
    }
    this.#promise = new WeakRef(this.#claim.promised(promise));
    return promise.then(observed(same, { before: (_, [response]) => this.#responded(response) }));
  }

  #responded(response: Response): void {
    byOrigin.delete(this.site);
    const claim = this.#claim!;
    if (claim.state !== 'held' || !response.body) return;
    followBody(response.body, this.site);
    this.body = new WeakRef(response.body);
    claim.handedToCaller(response);
  }
}

function same<T>(value: T): T {
  return value;
}

/** Every Request has a signal of its own. One that was given the user's also keeps the controller that joins the two. */
function followsSignal(request: unknown): boolean {
  return Object(request) === request && symbolOn(request as object, 'abortController') !== undefined;
}

/** The call that the request now being dispatched belongs to. */
export function currentFetch(): Fetch | undefined {
  const origin = currentOrigin();
  return origin && byOrigin.get(origin);
}

export function watchFetch(owner: object): void {
  intercept(owner, { fetch });
}

const fetch: Interceptor<unknown> = (call) => {
  // An instrumented fetch may call another that is watched.
  if (currentFetch()?.isStarting) return;
  const current = new Fetch(call);
  byOrigin.set(current.site, current);
  call.asLibrary(current.site);
  return (promise) => current.returned(promise);
};
