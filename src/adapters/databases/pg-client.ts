/** A client runs one query at a time. A cursor stays that query until someone reads it to its end. */
import { observeMethod } from '../../core/patch.js';
import {
  type After,
  type Call,
  intercept,
  privateField,
  type TrackedClaim,
  watchPromises,
} from '../../record/index.js';
import type { LibraryAdapter } from '../adapter.js';
import { isFirstPatch, trackClass } from '../intercept.js';
import { Connection } from './connection.js';
import { asStep, followCallback } from './lending.js';
import {
  activeQueryOf,
  type Client,
  isCursor,
  lastQueuedOf,
  lastStreams,
  passwords,
  PG,
  type Query,
} from './pg-driver.js';

const SERVER_TIMEOUT = 'The server will end the session if it stays idle in a transaction, which may release it.';

interface Accepted {
  query: Query;
  claim: TrackedClaim;
}

/** Each client's queries, oldest first. */
const queues = privateField<Accepted[]>();

export const pgClient: LibraryAdapter = {
  name: 'pg',
  versions: { from: '8.0.0', below: '9.0.0' },
  files: { 'lib/client.js': { patch: (Client) => patchClient(Client.prototype) } },
  track: trackClass(patchClient, '_pulseQueryQueue', 'connectionParameters'),
};

export function patchClient(prototype: object): void {
  // pg-native's client has a queue of another shape.
  if (!Object.hasOwn(prototype, 'getStartupConf') || !isFirstPatch(prototype)) return;
  intercept<Client>(prototype, { _connect: notePassword, query });
  observeMethod(prototype, '_pulseQueryQueue', { after: followQueue });
}

function notePassword({ self: client }: Call<Client>): void {
  if (!passwords.has(client)) passwords.set(client, client.password);
}

function query(call: Call<Client>): After {
  const { self: client } = call;
  const config: Query | undefined = call.args[0];
  const connection = Connection.of(client);
  const { query_timeout, idle_in_transaction_session_timeout } = client.connectionParameters;
  if (idle_in_transaction_session_timeout && connection.loan) connection.loan.claim.doubt = SERVER_TIMEOUT;
  const canEnd = Boolean(config?.query_timeout || query_timeout);
  if (isCursor(config)) watchPromises();
  else if (!canEnd && connection.runsAsLoan()) return call.asLibrary();
  const text = typeof config === 'string' ? config : config?.text;
  const claim = (call.claim = connection.ask(client, PG, { above: call.entry, canEnd }));
  const awaited = connection.begin(text, claim) ?? claim;
  if (isCursor(config)) claim.handedToCaller(config);
  followCallback(call, awaited);
  call.asLibrary();
  const queue = queues.get(client) ?? watchClient(client, connection);
  const before = lastQueuedOf(client) ?? activeQueryOf(client);
  return (result) => {
    const accepted = lastQueuedOf(client) ?? activeQueryOf(client);
    if (accepted && accepted !== before && accepted !== queue.at(-1)?.query) queue.push({ query: accepted, claim });
    else claim.ended();
    followQueue(client);
    return awaited.promised(result);
  };
}

function watchClient(client: Client, connection: Connection): Accepted[] {
  const queue: Accepted[] = [];
  queues.set(client, queue);
  const onRows = asStep(() => {
    connection.running?.progressed();
    connection.loan?.claim.progressed();
  });
  // These come before pg's own listeners, which call the user back.
  client.connection
    .prependListener(
      'readyForQuery',
      asStep(({ status }) => connection.noteTransaction(status !== 'I')),
    )
    .prependListener('portalSuspended', onRows)
    .prependListener(
      'end',
      asStep(() => {
        queue.length = 0;
        connection.finishAll();
      }),
    );
  return queue;
}

/** Catches up with the client's queue. What was ahead of its active query has been answered, or has timed out. */
function followQueue(client: Client): void {
  const queue = queues.get(client);
  if (!queue?.length) return;
  const active = activeQueryOf(client);
  const current = active && queue.find(({ query }) => query === active);
  // It is still connecting, or its active query is one that was not seen.
  if (active ? !current : lastQueuedOf(client)) return;
  const connection = Connection.of(client);
  while (queue[0] !== current) connection.finish(queue.shift()!.claim);
  if (current?.claim.state !== 'waiting') return;
  if (current.query._readableState) lastStreams.set(client, new WeakRef(current.query));
  connection.start(client, current.claim);
}
