import { now } from '../../core/clock.js';
import type { AnyFunction } from '../../core/patch.js';
import type { Activity, Claim } from '../../record/claim.js';
import { type Call, intercepted } from '../intercept.js';
import type { Fetch } from './fetch.js';
import type { End } from './flow/end.js';
import { isNodeStream, nodeInlet, nodeOutlet } from './flow/node-ends.js';
import { notesOf } from './flow/notes.js';
import { AWAITING_RESPONSE, bodyActivity } from './response.js';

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

/** One request and its response, as seen by undici's calls to their handler. */
export class Exchange {
  readonly #claim: Claim;
  readonly #fetch: Fetch | undefined;
  /** A pipelined request is sent at once, and still waits for the responses before its own. */
  readonly #isPipelined: boolean;
  /** The newer style's own controller, or a stand-in for the older style. Absent until there is a response. */
  #controller: WeakRef<{ paused: boolean }> | undefined;
  readonly #standIn = { paused: false };
  #chunks = 0;
  #body: End | undefined;

  constructor(claim: Claim, fetch: Fetch | undefined, isPipelined: boolean) {
    this.#claim = claim;
    this.#fetch = fetch;
    this.#isPipelined = isPipelined;
    claim.activity = () => this.#activity();
  }

  /** undici tells the styles apart by which methods exist, so the stand-in has exactly those of `handler`. */
  watch(handler: object): object {
    return new Proxy(handler, {
      get: (target, key) => {
        const value: unknown = Reflect.get(target, key);
        if (typeof value !== 'function' || key === 'constructor') return value;
        const step = STEPS.get(key);
        const method = step ? intercepted<object>(value as AnyFunction, (call) => this.#on(step, call)) : value;
        return method.bind(target);
      },
    });
  }

  #on(step: Step, call: Call<object>): unknown {
    if (step === 'headers') return this.#onHeaders(call);
    if (step === 'over') this.#claim.ended();
    else if (step === 'sent' && !this.#isPipelined) this.#claim.granted();
    if (step !== 'data') return call.proceed();
    this.#chunks++;
    this.#standIn.paused = call.proceed() === false;
    return call.result;
  }

  #onHeaders(call: Call<object>): unknown {
    const claim = this.#claim;
    const [first, , resume] = call.args;
    const isOlderStyle = typeof first === 'number';
    const standIn = this.#standIn;
    this.#controller = new WeakRef(isOlderStyle ? standIn : first);
    const onResume = (): unknown => {
      standIn.paused = false;
      return resume();
    };
    const args = isOlderStyle ? call.args.with(2, onResume) : call.args;
    claim.granted();
    claim.since = now();
    const result = this.#fetch ? call.proceed(args) : claim.run(call.proceed as AnyFunction, call, [args]);
    standIn.paused = result === false;

    // `request`, `stream` and `pipeline` keep the body here. Behind an interceptor it is out of sight.
    const body: unknown = Object.getOwnPropertyDescriptor(call.self, 'res')?.value;
    if (isNodeStream(body)) {
      const isSink = body._writableState !== undefined;
      if (!isSink) Object.assign(notesOf(body), { site: claim.site, name: 'response' });
      this.#body = isSink ? nodeInlet(body) : nodeOutlet(body);
      claim.granted(new WeakRef(body));
    }
    return result;
  }

  #activity(): Activity {
    if (!this.#controller) return AWAITING_RESPONSE;
    if (!this.#controller.deref()?.paused) return bodyActivity(undefined, this.#chunks);
    const body = this.#fetch?.body ?? this.#body;
    return body?.stream
      ? bodyActivity(body, this.#chunks)
      : { buffer: { fault: 'unread-body' }, progress: this.#chunks };
  }
}
