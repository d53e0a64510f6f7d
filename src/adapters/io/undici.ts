/**
 * A request passes through `dispatch` at each level: Agent, Pool, Client. It is tracked at the one that can make it
 * wait, which is a Pool or a Client that is not part of a Pool.
 */
import { hiddenField, symbolOn } from '../../core/hidden-fields.js';
import type { AnyFunction } from '../../core/patch.js';
import { tracing } from '../../core/tracing.js';
import {
  type Activity,
  type After,
  arePromisesWatched,
  type Call,
  intercept,
  intercepted,
  resourceOf,
  type TrackedClaim,
  type TrackedResource,
  trackResource,
  watchWhileQuiet,
} from '../../record/index.js';
import { isNodeStream } from '../../record/streams/index.js';
import type { LibraryAdapter } from '../adapter.js';
import { basePrototype, hasMethods, interceptOnce, isFirstPatch } from '../intercept.js';
import { hasSignal, siteAbove } from './calls.js';
import { currentFetch, type Fetch, watchFetch } from './fetch.js';
import { AWAITING_RESPONSE, followBody, RECEIVING_BODY } from './response.js';

type Step = 'sent' | 'headers' | 'data' | 'over';

const urlOf = hiddenField<URL>('url');
const connectionsOf = hiddenField<number | null>('connections');
const pipeliningOf = hiddenField<number>('pipelining');
const optionsOf = hiddenField<{ pipelining?: number }>('options');
const clientsOf = hiddenField<object[] | Map<string, unknown>>('clients');

/** What each dispatcher was found to be, since a lookup that fails is slow. */
const roles = new WeakMap<object, 'client' | 'pool' | 'balancer' | 'passes-on'>();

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

export const undici: LibraryAdapter = {
  name: 'undici',
  versions: { from: '6.0.0', below: '9.0.0' },
  files: {
    'index.js': {
      patch(exports) {
        const { Client, Pool } = exports;
        // An Agent only passes requests on, so it is spared a frame of ours.
        watchDispatchers(Pool.prototype, [Client.prototype, watchPools(Pool.prototype)]);
        watchFetch(exports);
      },
    },
  },
  track(instance) {
    return hasMethods(instance, 'dispatch', 'close') && watchDispatchers(instance) ? instance : undefined;
  },
};

/** Patches `prototypes`, or else the one that all dispatchers of this copy of undici share. False if it has none. */
function watchDispatchers(dispatcher: object, prototypes?: object[]): boolean {
  const base = basePrototype(dispatcher, 'destroyed');
  if (!base) return false;
  if (isFirstPatch(base)) for (const prototype of prototypes ?? [base]) intercept(prototype, { dispatch, close });
  if (isFirstPatch(globalThis)) watchFetch(globalThis);
  return true;
}

/** Returns the prototype that all kinds of pool share. */
function watchPools(pool: object): object {
  const addClient = symbolOn(pool, 'add client')!;
  const prototype = basePrototype(pool, addClient)!;
  interceptOnce(prototype, { [addClient]: ({ args }) => void roles.set(args[0], 'passes-on') });
  return prototype;
}

function dispatch(call: Call<object>): void {
  const [options, handler] = call.args;
  const resource = resourceFor(call.self);
  if (!resource || Object(handler) !== handler) return;
  watchWhileQuiet();
  const fetch = currentFetch();
  const canEnd = fetch?.hasSignal ?? hasSignal(options);
  const claim = call.ask(resource, { form: 'callback', site: fetch?.site, waitCanEnd: canEnd, holdCanEnd: canEnd });
  if (fetch) fetch.dispatched(claim);
  else claim.promisedByCaller();
  call.args[1] = watchHandler(handler, claim, fetch, isPipelined(call.self));
  call.asLibrary();
}

/** `close()` waits for every response. Without a callback, it calls itself with one. */
function close(call: Call<object>): void {
  const [callback] = call.args;
  const resource = resourceOf(call.self);
  if (!resource?.holders.size || typeof callback !== 'function') return;
  const claim = call.ask(resource, { form: 'library', permits: 'idle', site: siteAbove(call.entry) });
  claim.promisedByCaller();
  call.args[0] = intercepted(callback, () => claim.ended());
  call.asLibrary();
}

function resourceFor(dispatcher: object): TrackedResource | undefined {
  const role = roleOf(dispatcher);
  if (role === 'passes-on' || (capacityOf(dispatcher) === Infinity && !tracing.all)) return undefined;
  const kind = role === 'client' ? 'client' : 'pool';
  return (
    resourceOf(dispatcher) ??
    trackResource(dispatcher, { kind, library: 'undici', name: urlOf(dispatcher)?.host, capacity: capacityOf })
  );
}

function roleOf(dispatcher: object): string {
  let role = roles.get(dispatcher);
  if (role) return role;
  const clients = clientsOf(dispatcher);
  if (Array.isArray(clients)) {
    role = connectionsOf(dispatcher) === undefined ? 'balancer' : 'pool';
    // A pool that `track` reached in a bundle.
    watchPools(dispatcher);
    for (const client of clients) roles.set(client, 'passes-on');
  } else role = pipeliningOf(dispatcher) === undefined ? 'passes-on' : 'client';
  roles.set(dispatcher, role);
  return role;
}

function capacityOf(dispatcher: object): number {
  const role = roles.get(dispatcher);
  if (role === 'client') return 1;
  if (role === 'pool') return connectionsOf(dispatcher) ?? Infinity;
  return (clientsOf(dispatcher) as object[]).reduce((sum, pool) => sum + (connectionsOf(pool) ?? Infinity), 0);
}

function isPipelined(dispatcher: object): boolean {
  const depth = roles.get(dispatcher) === 'client' ? pipeliningOf(dispatcher) : optionsOf(dispatcher)?.pipelining;
  return (depth ?? 1) > 1;
}

/** undici tells the two styles apart by which methods exist, so what it is given has exactly those of `handler`. */
function watchHandler(handler: object, claim: TrackedClaim, fetch: Fetch | undefined, isPipelined: boolean): object {
  const request = new WatchedRequest(handler, claim, fetch, isPipelined);
  claim.describe(request, activityOf);
  return new Proxy(request, AS_HANDLER);
}

/**
 * One request and its response, as seen in undici's calls to their handler. Only undici has it, so it lives no longer
 * than the handler does.
 */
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
