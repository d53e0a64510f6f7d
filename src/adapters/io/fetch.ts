/** `fetch` reaches its dispatcher before it returns, which ties a request to the promise and the Response it is for. */
import type { CallSite } from '../../core/call-site.js';
import { shared } from '../../core/shared.js';
import type { Claim } from '../../record/claim.js';
import { tracker } from '../../record/tracker.js';
import { type Call, intercept } from '../intercept.js';
import type { End } from './flow/end.js';
import { notesOf } from './flow/notes.js';
import { webOutlet } from './flow/web-ends.js';
import { hasSignal } from './internals.js';
import { watchWebReaders } from './web-streams.js';

/** One call of `fetch`. A redirect makes it dispatch again. */
export class Fetch {
  readonly hasSignal: boolean;
  site: CallSite | undefined;
  body: End | undefined;
  #claim: Claim | undefined;
  #promise: WeakRef<Promise<Response>> | undefined;

  constructor(options: unknown) {
    this.hasSignal = hasSignal(options);
  }

  dispatched(claim: Claim): void {
    this.#claim = claim;
    if (this.site) return void claim.promised(this.#promise?.deref());
    calls.byOrigin.set((this.site = claim.site!), this);
    tracker.keepOrigin(this.site);
  }

  /** Subscribing to `promise` hides its rejection, so the caller is given the promise that comes of that. */
  returned(promise: Promise<Response>): Promise<Response> {
    if (!this.#claim) return promise;
    watchWebReaders();
    this.#promise = new WeakRef(this.#claim.promised(promise));
    return promise.then((response) => this.#responded(response));
  }

  #responded(response: Response): Response {
    calls.byOrigin.delete(this.site!);
    if (!response.body || this.#claim!.state !== 'held') return response;
    Object.assign(notesOf(response.body), { site: this.site, name: 'response' });
    this.body = webOutlet(response.body);
    // Weakly, since undici frees the connection of a Response that is collected.
    this.#claim!.keptByCaller(new WeakRef(response));
    return response;
  }
}

const calls = shared('fetch', () => ({
  starting: undefined as Fetch | undefined,
  byOrigin: new WeakMap<CallSite, Fetch>(),
}));

/** The call that the request now being dispatched belongs to. */
export function currentFetch(): Fetch | undefined {
  const origin = tracker.currentOrigin();
  return calls.starting ?? (origin && calls.byOrigin.get(origin));
}

export function watchFetch(owner: object): void {
  intercept(owner, { fetch });
}

function fetch(call: Call<unknown>): unknown {
  // An instrumented fetch may call another that is watched.
  if (calls.starting) return call.proceed();
  const current = (calls.starting = new Fetch(call.args[1]));
  try {
    return current.returned(call.quietly());
  } finally {
    // The request's stack has `call` in it, which must not keep the Response alive.
    calls.starting = call.result = undefined;
  }
}
