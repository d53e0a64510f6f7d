/**
 * A client runs one query at a time. Plain queries finish by themselves, so its queue is recorded only while a cursor
 * is in it: that holds the client until someone reads it to its end.
 *
 * The methods that every query passes through have wrappers of their own, which cost a fraction of `intercept`'s.
 */
import { type AnyFunction, patchMethod } from '../../core/patch.js';
import type { ResourceOptions } from '../../record/tracked.js';
import { tracker } from '../../record/tracker.js';
import type { LibraryAdapter } from '../adapter.js';
import { basePrototype, type Call, intercepted, isFirstPatch } from '../intercept.js';
import { ask, submit } from '../locks/requests.js';
import { Connection } from './connection.js';
import { Backlog } from './pg-backlog.js';
import { activeQueryOf, type Client, isCursor, type Query, queueOf } from './pg-state.js';

const CONNECTION: ResourceOptions<Client> = { kind: 'connection', library: 'pg', capacity: 1 };

export const pgClient: LibraryAdapter = {
  name: 'pg',
  versions: { from: '8.0.0', below: '9.0.0' },
  files: { 'lib/client.js': { patch: (Client) => patchClient(Client.prototype) } },
  track(instance) {
    const prototype = 'connectionParameters' in instance && basePrototype(instance, '_pulseQueryQueue');
    if (!prototype) return undefined;
    patchClient(prototype);
    return instance;
  },
};

export function patchClient(prototype: object): void {
  // pg-native's client has a queue of another shape.
  if (!Object.hasOwn(prototype, 'getStartupConf') || !isFirstPatch(prototype)) return;
  patchMethod(prototype, 'query', watchQuery);
  patchMethod(prototype, '_pulseQueryQueue', watchQueueMove);
  patchMethod(prototype, '_errorAllQueries', watchQueueMove);
  patchMethod(prototype, '_handlePortalSuspended', watchRows);
}

/** Callback code carries on with what it holds in the callbacks of its queries. */
export function withCallbackInScope(args: unknown[]): unknown[] {
  const last = args[args.length - 1];
  return typeof last === 'function' && tracker.hooks.on ? args.with(-1, tracker.inScope(last as AnyFunction)) : args;
}

function watchQuery(query: AnyFunction): AnyFunction {
  const recorded = intercepted(query, enqueue);
  return function (this: Client, ...args) {
    if (isCursor(args[0]) || Connection.find(this)?.backlog) return recorded.apply(this, args);
    return tracker.hooks.on ? tracker.quietly(query, this, withCallbackInScope(args)) : query.apply(this, args);
  };
}

function watchQueueMove(move: AnyFunction): AnyFunction {
  return function (this: Client, error: unknown) {
    move.call(this, error);
    const connection = Connection.find(this);
    connection?.noteTraffic();
    connection?.backlog?.follow(this);
  };
}

function watchRows(handle: AnyFunction): AnyFunction {
  return function (this: Client, message: unknown) {
    const connection = Connection.find(this);
    connection?.noteTraffic();
    connection?.backlog?.noteRows();
    handle.call(this, message);
  };
}

function enqueue(call: Call<Client>): unknown {
  const { self: client } = call;
  const config: Query | undefined = call.args[0];
  tracker.watchPromises();
  const args = withCallbackInScope(call.args);
  const hasTimeout = Boolean(config?.query_timeout || client.connectionParameters?.query_timeout);
  const options = { form: 'library', waitCanEnd: hasTimeout, holdCanEnd: hasTimeout } as const;
  const claim = ask(call, tracker.resourceOf(client, CONNECTION), options);
  if (isCursor(config)) claim.handedToCaller(config);

  const queued = queueOf(client).length;
  const result = submit(call, claim, args);
  const accepted = activeQueryOf(client) === config ? config : queueOf(client)[queued];
  if (accepted) {
    const connection = Connection.of(client);
    connection.backlog ??= new Backlog(connection);
    connection.backlog.add(accepted, claim);
    connection.backlog.follow(client);
  } else claim.ended();
  return claim.promised(result);
}
