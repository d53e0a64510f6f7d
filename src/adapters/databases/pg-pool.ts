import type { AnyFunction } from '../../core/patch.js';
import type { ResourceOptions } from '../../native/adapter.js';
import type { Claim, ClaimOptions } from '../../native/claim.js';
import { tracker } from '../../native/tracker.js';
import type { LibraryAdapter } from '../adapter.js';
import { basePrototype, type Call, intercept, isFirstPatch } from '../intercept.js';
import { giveBack } from '../locks/loans.js';
import { ask, follow, observe, submit } from '../locks/requests.js';
import { lendConnection } from './connections.js';
import { hasCursor, patchClient, withCallbackInScope } from './pg-client.js';
import { Relay } from './relay.js';

interface Pool {
  options: { max: number; connectionTimeoutMillis?: number };
  Client: { prototype: object };
  _pendingQueue: object[];
  _events: { acquire?: unknown };
}

const POOL: ResourceOptions<Pool> = {
  kind: 'pool',
  library: 'pg',
  capacity: (pool) => Number(pool.options.max),
  releasedOnlyByGuard: true,
};

const ACQUIRE_LISTENER = "A listener for the pool's 'acquire' event was given the client, and may release it.";

/** From `query` to the `connect` that it calls. */
const querying = new Relay<Claim>();
/** From `connect` to `newClient`, for a request that never enters the queue. */
const connecting = new Relay<Claim>();
/** By the pool's own record of a request. Only the promise form needs it: a callback is told of its client. */
const promisedRequests = new WeakMap<object, Claim>();

export const pgPool: LibraryAdapter = {
  name: 'pg-pool',
  versions: { from: '3.0.0', below: '4.0.0' },
  files: { 'index.js': { patch: (Pool) => patch(Pool.prototype) } },
  track(instance) {
    const prototype = '_pendingQueue' in instance && basePrototype(instance, '_acquireClient');
    if (!prototype) return undefined;
    patch(prototype);
    patchClient((instance as Pool).Client.prototype);
    return instance;
  },
};

function patch(prototype: object): void {
  if (!isFirstPatch(prototype)) return;
  intercept<Pool>(prototype, {
    query,
    connect: (call) => (typeof call.args[0] === 'function' ? connectWithCallback(call) : connectWithPromise(call)),
    newClient(call) {
      const claim = connecting.take();
      if (claim) promisedRequests.set(call.args[0], claim);
      return call.proceed();
    },
    _acquireClient(call) {
      const [client, request] = call.args;
      const claim = promisedRequests.get(request);
      if (claim) lendConnection(call.self, client, claim);
      return call.proceed();
    },
    _release: giveBack,
    end,
  });
}

function askForClient(call: Call<Pool>, form: ClaimOptions['form']): Claim {
  const waitCanEnd = Boolean(call.self.options.connectionTimeoutMillis);
  const claim = ask(call, tracker.resourceOf(call.self, POOL), { form, waitCanEnd });
  if (call.self._events.acquire) claim.doubt = ACQUIRE_LISTENER;
  return claim;
}

/** The pool gives the client back by itself, so a service that only calls this pays for no promise hooks. */
function query(call: Call<Pool>): unknown {
  const claim = askForClient(call, 'library');
  const args = withCallbackInScope(call.args);
  const result = querying.offer(claim, () => submit(call, claim, args), endClaim);
  return tracker.hooks.on ? claim.promised(result) : result;
}

function endClaim(claim: Claim): void {
  claim.ended();
}

function connectWithCallback(call: Call<Pool>): unknown {
  const pool = call.self;
  const callback: AnyFunction = call.args[0];
  const claim = querying.take() ?? askForClient(call, 'callback');
  // The callback may be async, or resolve a promise with the client.
  if (claim.form === 'callback') tracker.watchPromises();
  function onClient(this: unknown, ...args: [unknown, object | undefined]): unknown {
    const [, client] = args;
    if (client) lendConnection(pool, client, claim);
    else claim.ended();
    if (claim.form === 'callback') return claim.run(callback, this, args, client);
    // If the pool's query has to wait again, behind a cursor, it is still the user's line that waits.
    return client && hasCursor(client)
      ? tracker.withOrigin(claim.site, callback, this, args)
      : callback.apply(this, args);
  }
  return submit(call, claim, [onClient]);
}

function connectWithPromise(call: Call<Pool>): unknown {
  const claim = askForClient(call, 'guard');
  const queued = call.self._pendingQueue.length;
  const result = connecting.offer(claim, () => submit(call, claim));
  const request = call.self._pendingQueue[queued];
  if (request) promisedRequests.set(request, claim);
  return follow(claim, result);
}

function end(call: Call<Pool>): unknown {
  const resource = tracker.resourceOf(call.self, POOL);
  const [callback] = call.args;
  if (typeof callback !== 'function') return observe(call, resource, { permits: 'idle' });
  const claim = ask(call, resource, { form: 'callback', permits: 'idle' });
  function onEnd(this: unknown, ...args: unknown[]): unknown {
    claim.ended();
    return callback.apply(this, args);
  }
  return submit(call, claim, [onEnd]);
}
