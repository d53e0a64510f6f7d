/**
 * A request passes through `dispatch` at each level: Agent, Pool, Client. It is tracked at the one that can make it
 * wait, which is a Pool or a Client that is not part of a Pool.
 */
import { captureSite } from '../../core/call-site.js';
import { tracing } from '../../core/tracing.js';
import type { Resource } from '../../record/resource.js';
import { tracker } from '../../record/tracker.js';
import type { LibraryAdapter } from '../adapter.js';
import { basePrototype, type Call, hasMethods, intercept, isFirstPatch } from '../intercept.js';
import { currentFetch, watchFetch } from './fetch.js';
import { hasSignal, hiddenField, symbolOn } from './internals.js';
import { watchNodeReaders } from './node-streams.js';
import { Exchange } from './undici-exchange.js';

/** Global fetch is some twenty frames deep by the time that it dispatches. */
const SITE_DEPTH = 40;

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
        watchDispatchers(basePrototype(exports.Pool.prototype, 'destroyed')!);
        watchPools(exports.Pool.prototype);
        watchFetch(exports);
      },
    },
  },
  track(instance) {
    const base = hasMethods(instance, 'dispatch', 'close') && basePrototype(instance, 'destroyed');
    if (!base) return undefined;
    watchDispatchers(base);
    return instance;
  },
};

function watchDispatchers(prototype: object): void {
  if (isFirstPatch(prototype)) intercept(prototype, { dispatch, close });
  if (isFirstPatch(globalThis)) watchFetch(globalThis);
}

function watchPools(pool: object): void {
  const addClient = symbolOn(pool, 'add client')!;
  const prototype = basePrototype(pool, addClient)!;
  if (!isFirstPatch(prototype)) return;
  intercept(prototype, {
    [addClient](call) {
      roles.set(call.args[0], 'passes-on');
      return call.proceed();
    },
  });
}

function dispatch(call: Call<object>): unknown {
  const [options, handler] = call.args;
  const resource = resourceFor(call.self);
  if (!resource || Object(handler) !== handler) return call.proceed();
  tracker.watchPromises();
  watchNodeReaders();
  const fetch = currentFetch();
  const canEnd = fetch?.hasSignal ?? hasSignal(options);
  // A fetch is known by its site when a redirect makes it dispatch again, so it always has one.
  const site = fetch && (fetch.site ?? captureSite(SITE_DEPTH, call.entry));
  const claim = resource.ask({
    form: 'callback',
    site,
    above: call.entry,
    depth: SITE_DEPTH,
    waitCanEnd: canEnd,
    holdCanEnd: canEnd,
  });
  if (fetch) fetch.dispatched(claim);
  else claim.promisedByCaller();
  try {
    return call.quietly([options, new Exchange(claim, fetch, isPipelined(call.self)).watch(handler)]);
  } catch (error) {
    claim.ended();
    throw error;
  }
}

/** `close()` waits for every response. Without a callback, it calls itself with one. */
function close(call: Call<object>): unknown {
  const [callback] = call.args;
  const resource = tracker.existingResource(call.self);
  if (!resource?.holding.size || typeof callback !== 'function') return call.proceed();
  const claim = resource.ask({ form: 'library', permits: 'idle', site: captureSite(SITE_DEPTH, call.entry) });
  claim.promisedByCaller();
  return call.quietly([
    (...results: unknown[]) => {
      claim.ended();
      return callback(...results);
    },
  ]);
}

function resourceFor(dispatcher: object): Resource | undefined {
  const role = roleOf(dispatcher);
  if (role === 'passes-on' || (capacityOf(dispatcher) === Infinity && !tracing.all)) return undefined;
  return (
    tracker.existingResource(dispatcher) ??
    tracker.resourceOf(dispatcher, {
      kind: role === 'client' ? 'client' : 'pool',
      library: 'undici',
      name: urlOf(dispatcher)?.host,
      capacity: capacityOf,
    })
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
