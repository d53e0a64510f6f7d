import { type AnyFunction, patchMethod } from '../../core/patch.js';
import type { ResourceOptions } from '../../record/tracked.js';
import type { Claim, ClaimOptions } from '../../record/claim.js';
import { tracker } from '../../record/tracker.js';
import type { LibraryAdapter } from '../adapter.js';
import { basePrototype, type Call, intercept, intercepted, isFirstPatch } from '../intercept.js';
import { ask, follow, observe, submit } from '../locks/requests.js';
import { Connection } from './connection.js';
import { patchClient, withCallbackInScope } from './pg-client.js';
import { Relay } from './relay.js';

const CLAIM = Symbol('claim');

/** The pool's private record of a request. */
interface Request {
  [CLAIM]?: Claim;
}

interface Pool {
  options: { max: number; connectionTimeoutMillis?: number };
  Client: { prototype: object };
  _pendingQueue: Request[];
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
  intercept<Pool>(prototype, { query, newClient, end });
  // Every query passes through these, so they have wrappers of their own, which cost a fraction of `intercept`'s.
  patchMethod(prototype, 'connect', watchConnect);
  patchMethod(prototype, '_acquireClient', watchGrant);
  patchMethod(prototype, '_release', watchRelease);
}

function watchConnect(connect: AnyFunction): AnyFunction {
  const withCallback = intercepted(connect, connectWithCallback);
  const withPromise = intercepted(connect, connectWithPromise);
  return function (...args) {
    if (typeof args[0] !== 'function') return withPromise.apply(this, args);
    const claim = querying.take();
    if (!claim) return withCallback.apply(this, args);
    const queued = this._pendingQueue.length;
    const result: unknown = connect.call(this, lendingToQuery(claim, args[0]));
    markQueued(this, queued, claim);
    return result;
  };
}

/** `queued` is how long the queue was before the request. */
function markQueued({ _pendingQueue: queue }: Pool, queued: number, claim: Claim): void {
  if (queue.length > queued) queue[queued]![CLAIM] = claim;
}

function watchGrant(acquire: AnyFunction): AnyFunction {
  return function (client: object, request: Request, idleListener: unknown, isNew: unknown) {
    const claim = request[CLAIM];
    // A callback is told of its client, but a promise must be granted before it resolves.
    if (claim?.form === 'guard') Connection.of(client).lendTo(claim, client);
    return acquire.call(this, client, request, idleListener, isNew);
  };
}

function watchRelease(release: AnyFunction): AnyFunction {
  return function (...args) {
    Connection.find(args[0])?.takeBack();
    return tracker.hooks.on ? tracker.quietly(release, this, args) : release.apply(this, args);
  };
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
  if (!tracker.hooks.on) return querying.offer(claim, () => call.proceed(), endClaim);
  const args = withCallbackInScope(call.args);
  return claim.promised(querying.offer(claim, () => submit(call, claim, args), endClaim));
}

function endClaim(claim: Claim): void {
  claim.ended();
}

function lendingToQuery(claim: Claim, callback: AnyFunction): AnyFunction {
  return (error: unknown, client: object | undefined, release: unknown) => {
    // If the query has to wait again, behind a cursor, it is still the user's line that waits.
    if (!answer(claim, client)?.backlog) return callback(error, client, release);
    return tracker.withOrigin(claim.site, callback, undefined, [error, client, release]);
  };
}

function answer(claim: Claim, client: object | undefined): Connection | undefined {
  const connection = client && Connection.of(client);
  if (connection) connection.lendTo(claim, client);
  else claim.ended();
  return connection;
}

function connectWithCallback(call: Call<Pool>): unknown {
  const [callback] = call.args;
  // The callback may be async, or resolve a promise with the client.
  tracker.watchPromises();
  const claim = askForClient(call, 'callback');
  function onClient(this: unknown, ...args: [unknown, object | undefined]): unknown {
    answer(claim, args[1]);
    return claim.run(callback, this, args, args[1]);
  }
  return submit(call, claim, [onClient]);
}

function connectWithPromise(call: Call<Pool>): unknown {
  const claim = askForClient(call, 'guard');
  const queued = call.self._pendingQueue.length;
  const result = connecting.offer(claim, () => submit(call, claim));
  markQueued(call.self, queued, claim);
  return follow(claim, result);
}

function newClient(call: Call<Pool>): unknown {
  const request: Request = call.args[0];
  request[CLAIM] ??= connecting.take();
  return call.proceed();
}

function end(call: Call<Pool>): unknown {
  const resource = tracker.resourceOf(call.self, POOL);
  // An ending pool serves its queue no more, and rejects none of it.
  for (const { [CLAIM]: claim } of call.self._pendingQueue) if (!claim?.waitCanEnd) claim?.discarded();
  const [callback] = call.args;
  if (typeof callback !== 'function') return observe(call, resource, { permits: 'idle' });
  const claim = ask(call, resource, { form: 'callback', permits: 'idle' });
  function onEnd(this: unknown, ...args: unknown[]): unknown {
    claim.ended();
    return callback.apply(this, args);
  }
  return submit(call, claim, [onEnd]);
}
