/** One request and its response, as seen in undici's calls to their handler. */
import type { AnyFunction } from '../../core/patch.js';
import {
  type Activity,
  type After,
  arePromisesWatched,
  type Call,
  intercepted,
  type TrackedClaim,
} from '../../record/index.js';
import { isNodeStream } from '../../record/streams/index.js';
import type { Fetch } from './fetch.js';
import { AWAITING_RESPONSE, followBody, RECEIVING_BODY } from './response.js';

type Step = 'sent' | 'headers' | 'data' | 'over';

/** A handler's methods, in the older style and in that of version 7 on. */
const STEPS = new Map<PropertyKey, Step>([
  ['onConnect', 'sent'],
  ['onRequestStart', 'sent'],
  ['onHeaders', 'headers'],
  ['onResponseStart', 'headers'],
  ['onData', 'data'],
  ['onResponseData', 'data'],
  ['onComplete', 'over'],
  ['onResponseEnd', 'over'],
  ['onError', 'over'],
  ['onResponseError', 'over'],
  ['onUpgrade', 'over'],
  ['onRequestUpgrade', 'over'],
]);

/** Calls its first argument on its second, with the rest, and adds no frame to the stack. */
const invoke = Function.prototype.call.bind(Function.prototype.call) as AnyFunction;
/** Each is called on a `WatchedRequest`, as `invoke` is. All requests share them. */
const WATCHED_STEPS = new Map(
  [...STEPS].map(([key, step]) => [key, intercepted<WatchedRequest>(invoke, (call) => call.self[step](call))]),
);

/** The proxy's target is not the handler itself, since a proxy may not replace the methods of a frozen target. */
const AS_HANDLER: ProxyHandler<WatchedRequest> = {
  get(request, key) {
    const { handler } = request;
    const value: unknown = Reflect.get(handler, key);
    if (typeof value !== 'function' || key === 'constructor') return value;
    return WATCHED_STEPS.get(key)?.bind(request, value, handler) ?? value.bind(handler);
  },
  set: ({ handler }, key, value) => Reflect.set(handler, key, value),
  has: ({ handler }, key) => key in handler,
  ownKeys: ({ handler }) => Reflect.ownKeys(handler),
  getPrototypeOf: ({ handler }) => Object.getPrototypeOf(handler),
  getOwnPropertyDescriptor({ handler }, key) {
    const descriptor = Object.getOwnPropertyDescriptor(handler, key);
    return descriptor && { ...descriptor, configurable: true };
  },
};

/** undici tells the two styles apart by which methods exist, so what it is given has exactly those of `handler`. */
export function watchHandler(
  handler: object,
  claim: TrackedClaim,
  fetch: Fetch | undefined,
  isPipelined: boolean,
): object {
  const request = new WatchedRequest(handler, claim, fetch, isPipelined);
  claim.describe(request, activityOf);
  return new Proxy(request, AS_HANDLER);
}

/** Only undici has it, so it lives no longer than the handler does. */
class WatchedRequest {
  /** The newer style's own controller, or a stand-in for the older style. Absent until there is a response. */
  controller: { paused: boolean } | undefined = undefined;
  chunks = 0;
  readonly #standIn = { paused: false };

  constructor(
    readonly handler: object,
    readonly claim: TrackedClaim,
    readonly fetch: Fetch | undefined,
    /** A pipelined request is sent at once, and still waits for the responses before its own. */
    readonly isPipelined: boolean,
  ) {}

  /** `request`, `stream` and `pipeline` keep the body in their handler. Behind an interceptor it is out of sight. */
  get body(): object | undefined {
    if (this.fetch) return this.fetch.body?.deref();
    const body: unknown = Object.getOwnPropertyDescriptor(this.handler, 'res')?.value;
    return isNodeStream(body) ? body : undefined;
  }

  sent(): void {
    if (!this.isPipelined) this.claim.granted();
  }

  headers(call: Call<object>): After {
    const { claim } = this;
    const [, , first, , resume] = call.args;
    const standIn = this.#standIn;
    const isOlderStyle = typeof first === 'number';
    this.controller = isOlderStyle ? standIn : first;
    if (isOlderStyle) {
      call.args[4] = (): unknown => {
        standIn.paused = false;
        return resume();
      };
    }
    claim.granted();
    claim.progressed();
    const isFollowed = arePromisesWatched();
    if (!this.fetch && isFollowed) call.asHolder(claim);
    return (result) => {
      const { body } = this;
      if (body && !('_writableState' in body)) followBody(body, claim.site);
      if (body && isFollowed) claim.granted(body);
      this.#answered(result);
    };
  }

  data(): After {
    this.chunks++;
    return (result) => this.#answered(result);
  }

  over(): void {
    this.claim.ended();
  }

  /** In the older style, a handler pauses the response by returning false. */
  #answered(result: unknown): void {
    this.#standIn.paused = result === false;
  }
}

function activityOf(request: WatchedRequest | undefined): Activity {
  if (!request?.controller) return { busy: AWAITING_RESPONSE };
  const { controller, chunks: progress, body: stream } = request;
  if (!controller.paused) return { busy: RECEIVING_BODY, progress };
  return stream ? { busy: RECEIVING_BODY, progress, stream } : { unread: 'body', isShared: true, progress };
}
