/** A connection runs its commands in order, and each says when it has ended. */
import type { Socket } from 'node:net';
import type { AnyFunction } from '../../core/patch.js';
import type { ServerAccess } from '../../record/databases/index.js';
import { type Activity, type Call, intercept } from '../../record/index.js';
import { interceptOnce, isFirstPatch } from '../intercept.js';
import { Connection, type Driver, IN_FLIGHT } from './connection.js';
import { asStep, withHoldings } from './lending.js';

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

const IN_TRANSACTION = 1;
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

export function patchConnection(prototype: object): void {
  if (!Object.hasOwn(prototype, 'addCommand') || !isFirstPatch(prototype)) return;
  intercept<Client>(prototype, { addCommand, _notifyError: finishAll, close: finishAll });
}

/** Where the connection does not keep the server's flags, they are taken from each `OK` that a query gets. */
export function patchQuery(prototype: object): void {
  interceptOnce<{ _connection: Client }>(prototype, {
    doneInsert({ self: { _connection: client }, args: [header] }) {
      if (client.serverStatus === undefined) noteStatus(client, header.serverStatus);
    },
  });
}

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
      noteStatus(client, client.serverStatus);
      connection.finishAndStartNext(client, claim);
    }),
  );
}

/** `status` has the flags of the server's last answer. */
export function noteStatus(client: object, status: number | undefined): void {
  if (status !== undefined) Connection.of(client).noteTransaction((status & IN_TRANSACTION) !== 0);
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
