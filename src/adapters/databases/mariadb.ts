/** The MariaDB connector, which Prisma uses. Its promise and callback APIs wrap one pool and one connection class. */
import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import type { AnyFunction } from '../../core/patch.js';
import { slot } from '../../core/slot.js';
import type { ServerAccess } from '../../record/databases/index.js';
import {
  type After,
  type Call,
  intercepted,
  type Interceptor,
  type ResourceOptions,
  trackResource,
  watchWhileQuiet,
} from '../../record/index.js';
import type { FileAdapter, LibraryAdapter } from '../adapter.js';
import { interceptOnce, takeFrom } from '../intercept.js';
import { Connection, type Driver, IN_FLIGHT, type Loan } from './connection.js';
import { askForLoan, giveBack, lendingCallback, seenFirst } from './lending.js';

interface Pool {
  opts: { connectionLimit: number };
}

interface Client extends NodeJS.EventEmitter {
  opts: { host: string; port: number; socketPath?: string; user?: string; stream?: unknown };
  info: { threadId: number; status: number };
  socket?: Socket;
  connect(): Promise<unknown>;
  query(command: { sql: string }, resolve: AnyFunction, reject: AnyFunction): void;
  end(command: object, resolve: AnyFunction, reject: AnyFunction): void;
}

interface Request {
  form: Loan['form'];
  loan?: Loan;
}

const POOL: ResourceOptions<Pool> = {
  kind: 'pool',
  library: 'mariadb',
  capacity: (pool) => pool.opts.connectionLimit,
  releasedOnlyByGuard: true,
};

const MARIADB: Driver<Client> = {
  resource: { kind: 'connection', library: 'mariadb', capacity: 1 },
  activityOf: (_client, isRunning) => (isRunning ? IN_FLIGHT : undefined),
  sessionOf: (client) => ({
    address: client.opts.socketPath ?? `${client.opts.host}:${client.opts.port}`,
    id: client.info.threadId,
    server: { dialect: 'mysql', user: client.opts.user, connect: () => connectLike(client) },
  }),
};

/** Whatever would change the shape of our rows, or call the user's code. */
const PLAIN_SETTINGS = {
  ...{ rowsAsArray: false, nestTables: undefined, metaAsArray: false, typeCast: undefined },
  ...{ initSql: undefined, debug: false, logger: { warning: ignore } },
};

/** From the promise API to the pool, which fills in `loan`. */
const requests = slot<Request>();

export const mariadb: LibraryAdapter = {
  name: 'mariadb',
  versions: { from: '3.5.0', below: '4.0.0' },
  files: {
    'lib/pool.js': classFile<Pool>('Pool', { getConnection, _endLeak: takeBack }),
    'lib/pool-promise.js': classFile('PoolPromise', {
      query: poolQuery,
      execute: poolQuery,
      batch: poolQuery,
      getConnection: borrow,
    }),
    'lib/connection.js': classFile<Client>('Connection', {
      ...{ query, executePromise: query, prepareExecute: query, changeTransaction: query },
      clear: ({ self: client }) => Connection.find(client)?.finishAll(),
    }),
  },
};

function classFile<Self>(name: string, methods: Record<string, Interceptor<Self>>): FileAdapter {
  return {
    bindings: { default: name },
    patch: ({ default: { prototype } }) => interceptOnce(prototype, methods),
  };
}

function poolQuery(call: Call<unknown>): void {
  call.fill(requests, { form: 'library' });
}

/** The borrower's guard is a wrapper, which keeps the connection in a private field. */
function borrow(call: Call<unknown>): After {
  const request: Request = { form: 'guard' };
  call.fill(requests, request);
  return (acquiring) => {
    const claim = request.loan?.claim;
    return claim ? claim.promised(seenFirst(acquiring, (guard) => claim.granted(guard))) : acquiring;
  };
}

function getConnection(call: Call<Pool>): void {
  const { self: pool, args } = call;
  const request = takeFrom(requests) ?? { form: 'callback' };
  const { form } = request;
  if (form === 'callback') watchWhileQuiet();
  // The pool always has a timeout, and does not remember whether the user chose it.
  const loan = (request.loan = askForLoan(call, trackResource(pool, POOL), { form, waitCanEnd: true }));
  if (form !== 'guard') loan.claim.promisedByCaller(args.at(-1));
  args[args.length - 1] = lendingCallback(loan, args.at(-1), 'ER_GET_CONNECTION_TIMEOUT');
  call.asLibrary();
}

/** Every way of giving a connection back passes through here, after the pool has rolled it back. */
function takeBack(call: Call<Pool>): void {
  Connection.find(call.args[0])?.noteTransaction(false);
  giveBack(call);
}

/** Each of these takes the command first, and `resolve` and `reject` last. */
function query(call: Call<Client>): void {
  const { self: client, args } = call;
  if (typeof args.at(-2) !== 'function') return;
  const connection = Connection.of(client);
  const claim = (call.claim = connection.ask(client, MARIADB, { above: call.entry, canEnd: false }));
  (connection.begin(args[0]?.sql, claim) ?? claim).promisedByCaller();
  connection.start(client);
  const onAnswer = (): void => {
    connection.noteStatus(client.info.status);
    connection.finishAndStartNext(client, claim);
  };
  for (const at of [args.length - 2, args.length - 1]) args[at] = intercepted(args[at], onAnswer);
  call.asLibrary();
}

function connectLike(client: Client): ReturnType<ServerAccess['connect']> {
  // The settings are also an emitter, whose listeners belong to the user's connection.
  const opts = { ...client.opts, ...new EventEmitter(), ...PLAIN_SETTINGS };
  const own: Client = new (Object.getPrototypeOf(client).constructor)(opts);
  Connection.of(own).isOurs = true;
  let isConnected = false;
  const connected = own
    .on('error', ignore)
    .connect()
    .then(() => (isConnected = true));
  own.socket?.unref();
  return {
    query: (sql) => connected.then(() => new Promise((resolve, reject) => own.query({ sql }, resolve, reject))),
    id: () => own.info.threadId,
    // Before the handshake, `end` throws on a later tick.
    close: () => (isConnected ? own.end({}, ignore, ignore) : void own.socket?.destroy()),
  };
}

function ignore(): void {}
