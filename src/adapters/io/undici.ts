/**
 * A request passes through `dispatch` at each level: Agent, Pool, Client. It is tracked at the one that can make it
 * wait, which is a Pool or a Client that is not part of a Pool.
 */
import { hiddenField, symbolOn } from '../../core/hidden-fields.js';
import { tracing } from '../../core/tracing.js';
import {
  type Call,
  intercept,
  intercepted,
  resourceOf,
  type TrackedResource,
  trackResource,
  watchWhileQuiet,
} from '../../record/index.js';
import type { LibraryAdapter } from '../adapter.js';
import { basePrototype, hasMethods, interceptOnce, isFirstPatch } from '../intercept.js';
import { hasSignal, siteAbove } from './calls.js';
import { currentFetch, watchFetch } from './fetch.js';
import { watchHandler } from './undici-request.js';

const urlOf = hiddenField<URL>('url');
const connectionsOf = hiddenField<number | null>('connections');
const pipeliningOf = hiddenField<number>('pipelining');
const optionsOf = hiddenField<{ pipelining?: number }>('options');
const clientsOf = hiddenField<object[] | Map<string, unknown>>('clients');

/** What each dispatcher was found to be, since a lookup that fails is slow. */
const roles = new WeakMap<object, 'client' | 'pool' | 'balancer' | 'passes-on'>();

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
