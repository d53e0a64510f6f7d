/** The promise API wraps the callback one in a `new Promise`, so one set of patches serves both. */
import type { Socket } from 'node:net';
import type { AnyFunction } from '../../core/patch.js';
import { slot } from '../../core/slot.js';
import type { ServerAccess } from '../../record/databases/index.js';
import {
  type Activity,
  type Call,
  intercept,
  type ResourceOptions,
  setParts,
  trackResource,
  watchWhileQuiet,
} from '../../record/index.js';
import type { FileAdapter, LibraryAdapter } from '../adapter.js';
import { basePrototype, interceptOnce, isFirstPatch } from '../intercept.js';
import { Connection, type Driver, IN_FLIGHT, type Loan } from './connection.js';
import {
  askForLoan,
  asStep,
  followCallback,
  giveBack,
  lendingCallback,
  offerLoan,
  takeLoan,
  withHoldings,
} from './lending.js';

interface Pool {
  /** A limit of 0 is none. */
  config: { connectionLimit: number };
}

interface Command extends NodeJS.EventEmitter {
  sql?: unknown;
  timeout?: number;
  onResult?: AnyFunction;
}

interface Client extends NodeJS.EventEmitter {
  config: { host: string; port: number; user?: string; socketPath?: string; stream?: unknown; isServer?: boolean };
  stream: Socket;
  threadId: number | null;
  /** The flags of the server's last answer. Older versions do not keep them. */
  serverStatus?: number;
  _command: Command | null | undefined;
  /** A stream of rows is full. */
  _paused: boolean;
  _paused_packets: { length: number };
  query(sql: string, callback: (error: unknown, rows: Record<string, unknown>[]) => void): void;
  end(callback: () => void): void;
}

const POOL: ResourceOptions<Pool> = {
  kind: 'pool',
  library: 'mysql2',
  capacity: (pool) => pool.config.connectionLimit || Infinity,
  releasedOnlyByGuard: true,
};

const POOL_FILE: FileAdapter = { patch: (Pool) => patchPool(Pool.prototype) };
const CONNECTION_FILE: FileAdapter = { patch: ({ prototype }) => patchConnection(prototype) };

/** From `query` and `execute` to the `getConnection` that they call. */
const querying = slot<Loan>();
/** Marks our callbacks. When a connection is lost, the pool asks again with a waiter's. */
const LOAN = Symbol('loan');

/** Whatever would change the shape of our rows, or tie our connection to the user's pool. */
const PLAIN_SETTINGS = {
  ...{ pool: undefined, queryFormat: undefined, typeCast: true, debug: false },
  ...{ rowsAsArray: false, nestTables: false, namedPlaceholders: false },
};

const MYSQL2: Driver<Client> = {
  resource: { kind: 'connection', library: 'mysql2', capacity: 1 },
  activityOf,
  sessionOf: (client) => ({
    address: client.config.socketPath ?? `${client.config.host}:${client.config.port}`,
    id: client.threadId ?? undefined,
    server: { dialect: 'mysql', user: client.config.user, connect: () => connectLike(client) },
  }),
};

export const mysql2: LibraryAdapter = {
  name: 'mysql2',
  versions: { from: '3.0.0', below: '4.0.0' },
  // The methods moved to base/ in 3.11.
  files: {
    'lib/pool.js': POOL_FILE,
    'lib/base/pool.js': POOL_FILE,
    'lib/connection.js': CONNECTION_FILE,
    'lib/base/connection.js': CONNECTION_FILE,
    'lib/commands/query.js': { patch: (Query) => patchQuery(Query.prototype) },
  },
  track(instance) {
    const { pool, connection } = instance as { pool?: object; connection?: object };
    const core = pool ?? connection ?? instance;
    const poolPrototype = '_connectionQueue' in core && basePrototype(core, 'releaseConnection');
    const connectionPrototype = '_paused_packets' in core && basePrototype(core, 'addCommand');
    if (poolPrototype) patchPool(poolPrototype);
    else if (connectionPrototype) patchConnection(connectionPrototype);
    else return undefined;
    if (core !== instance) setParts(instance, [core]);
    return instance;
  },
};

function patchPool(prototype: object): void {
  if (!Object.hasOwn(prototype, 'getConnection') || !isFirstPatch(prototype)) return;
  intercept<Pool>(prototype, { query, execute: query, getConnection, releaseConnection: giveBack });
}

function query(call: Call<Pool>): void {
  const loan = askForLoan(call, trackResource(call.self, POOL), { form: 'library' });
  followCallback(call, loan.claim);
  offerLoan(call, querying, loan);
  call.asLibrary();
}

function getConnection(call: Call<Pool>): void {
  const { self: pool, args } = call;
  if (typeof args[0] !== 'function' || LOAN in args[0]) return;
  let loan = takeLoan(querying);
  if (!loan) {
    // The callback may be async, or resolve a promise with the connection.
    watchWhileQuiet();
    loan = askForLoan(call, trackResource(pool, POOL), { form: 'callback' });
    loan.claim.promisedByCaller(args[0]);
    call.asLibrary();
  }
  args[0] = lendingCallback(loan, args[0]);
  args[0][LOAN] = loan;
}

function patchConnection(prototype: object): void {
  if (!Object.hasOwn(prototype, 'addCommand') || !isFirstPatch(prototype)) return;
  intercept<Client>(prototype, { addCommand, _notifyError: finishAll, close: finishAll });
}

/** Where the connection does not keep the server's flags, they are taken from each `OK` that a query gets. */
function patchQuery(prototype: object): void {
  interceptOnce<{ _connection: Client }>(prototype, {
    doneInsert({ self: { _connection: client }, args: [header] }) {
      if (client.serverStatus === undefined) Connection.of(client).noteStatus(header.serverStatus);
    },
  });
}

/** A connection runs its commands in order, and each says when it has ended. */
function addCommand(call: Call<Client>): void {
  const { self: client } = call;
  // The handshake is no query.
  if (client.config.isServer || (client.threadId === null && !client._command)) return;
  const command: Command = call.args[0];
  const connection = Connection.of(client);
  const options = { above: call.entry, canEnd: Boolean(command.timeout) };
  const claim = (call.claim = connection.ask(client, MYSQL2, options));
  (connection.begin(command.sql, claim) ?? claim).promisedByCaller();
  if (command.onResult) command.onResult = withHoldings(command.onResult);
  call.asLibrary();
  connection.start(client);
  command.prependListener(
    'end',
    asStep(() => {
      connection.noteStatus(client.serverStatus);
      connection.finishAndStartNext(client, claim);
    }),
  );
}

function finishAll({ self: client }: Call<Client>): void {
  Connection.find(client)?.finishAll();
}

function activityOf({ _command, _paused, _paused_packets, stream }: Client): Activity | undefined {
  if (!_command) return undefined;
  const progress = (stream.bytesRead || 0) - _paused_packets.length;
  return _paused ? { unread: 'cursor', isShared: true, progress } : { ...IN_FLIGHT, progress };
}

function connectLike(client: Client): ReturnType<ServerAccess['connect']> {
  // A stream of the user's own can carry only the one connection.
  if (typeof client.config.stream === 'object') return undefined;
  let prototype = Object.getPrototypeOf(client);
  while (!Object.hasOwn(prototype, 'addCommand')) prototype = Object.getPrototypeOf(prototype);
  const config = Object.assign(Object.create(client.config), PLAIN_SETTINGS);
  const own: Client = new prototype.constructor({ config });
  Connection.of(own).isOurs = true;
  own.on('error', () => {});
  const { stream } = own;
  stream.unref?.();
  return {
    query: (sql) => new Promise((resolve, reject) => own.query(sql, (e, rows) => (e ? reject(e) : resolve(rows)))),
    id: () => own.threadId ?? undefined,
    close() {
      own.end(() => {});
      stream.destroySoon?.();
    },
  };
}
