/**
 * A client runs one query at a time. Plain queries finish by themselves, so its queue is recorded only while a cursor
 * is in it: that holds the client until someone reads it to its end.
 */
import type { AnyFunction } from '../../core/patch.js';
import type { ResourceOptions } from '../../native/adapter.js';
import type { Activity, Claim } from '../../native/claim.js';
import { tracker } from '../../native/tracker.js';
import type { LibraryAdapter } from '../adapter.js';
import { basePrototype, type Call, intercept, isFirstPatch } from '../intercept.js';
import { ask, submit } from '../locks/requests.js';
import { noteCursor, noteTraffic } from './connections.js';
import { activeQueryOf, type Client, isCursor, type Query, queryActivity, queueOf } from './pg-state.js';

interface Backlog {
  open: { cursor: Query; claim: Claim } | undefined;
  readonly waiting: Map<Query, Claim>;
}

const CONNECTION: ResourceOptions<Client> = { kind: 'connection', library: 'pg', capacity: 1 };

const backlogs = new WeakMap<Client, Backlog>();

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
  intercept<Client>(prototype, {
    query,
    _pulseQueryQueue: advance,
    _errorAllQueries: advance,
    _handlePortalSuspended(call) {
      noteTraffic(call.self);
      backlogs.get(call.self)?.open?.claim.progressed();
      return call.proceed();
    },
  });
}

/** Callback code carries on with what it holds in the callbacks of its queries. */
export function withCallbackInScope(args: unknown[]): unknown[] {
  const last = args.at(-1);
  return typeof last === 'function' ? args.with(-1, tracker.inScope(last as AnyFunction)) : args;
}

export function hasCursor(client: object): boolean {
  return backlogs.has(client);
}

function query(call: Call<Client>): unknown {
  const { self: client } = call;
  const config: Query | undefined = call.args[0];
  const args = withCallbackInScope(call.args);
  const opensCursor = isCursor(config);
  if (!opensCursor && !hasCursor(client)) return call.quietly(args);

  tracker.watchPromises();
  const hasTimeout = Boolean(config?.query_timeout || client.connectionParameters?.query_timeout);
  const options = { form: 'library', waitCanEnd: hasTimeout, holdCanEnd: hasTimeout } as const;
  const claim = ask(call, tracker.resourceOf(client, CONNECTION), options);
  if (opensCursor) claim.handedToCaller(config);

  const queued = queueOf(client).length;
  const result = submit(call, claim, args);
  const accepted = opensCursor && activeQueryOf(client) === config ? config : queueOf(client)[queued];
  if (accepted) join(client, accepted, claim);
  else claim.ended();
  return claim.promised(result);
}

function join(client: Client, query: Query, claim: Claim): void {
  const backlog = backlogs.get(client) ?? { open: undefined, waiting: new Map() };
  backlogs.set(client, backlog);
  backlog.waiting.get(query)?.ended();
  backlog.waiting.set(query, claim);
  reconcile(client, backlog);
}

function advance(call: Call<Client>): unknown {
  const { self: client } = call;
  const result = call.proceed();
  noteTraffic(client);
  const backlog = backlogs.get(client);
  if (backlog) reconcile(client, backlog);
  return result;
}

/** Brings the claims into line with the client's queue, of which only the head can have moved. */
function reconcile(client: Client, backlog: Backlog): void {
  const active = activeQueryOf(client);
  if (backlog.open && backlog.open.cursor !== active) {
    backlog.open.claim.ended();
    backlog.open = undefined;
  }

  const started = active && backlog.waiting.get(active);
  if (started) {
    backlog.waiting.delete(active);
    if (isCursor(active)) {
      started.granted();
      noteCursor(client, active);
      started.activity = cursorActivity.bind(undefined, new WeakRef(client));
      backlog.open = { cursor: active, claim: started };
    } else started.ended();
  }

  if (queueOf(client).length > 0) return;
  // What is left has failed or timed out.
  for (const claim of backlog.waiting.values()) claim.ended();
  backlog.waiting.clear();
  if (!backlog.open) backlogs.delete(client);
}

function cursorActivity(ref: WeakRef<Client>): Activity | undefined {
  const client = ref.deref();
  return client && queryActivity(client);
}
