/** The promise API wraps the callback one in a `new Promise`, so one set of patches serves both. */
import { slot } from '../../core/slot.js';
import {
  type Call,
  intercept,
  type ResourceOptions,
  setParts,
  trackResource,
  watchWhileQuiet,
} from '../../record/index.js';
import type { FileAdapter, LibraryAdapter } from '../adapter.js';
import { basePrototype, isFirstPatch } from '../intercept.js';
import type { Loan } from './connection.js';
import { askForLoan, followCallback, giveBack, lendingCallback, offerLoan, takeLoan } from './lending.js';
import { patchConnection, patchQuery } from './mysql2-connection.js';

interface Pool {
  /** A limit of 0 is none. */
  config: { connectionLimit: number };
}

const POOL: ResourceOptions<Pool> = {
  kind: 'pool',
  library: 'mysql2',
  capacity: (pool) => pool.config.connectionLimit || Infinity,
  releasedOnlyByGuard: true,
};

const POOL_FILE: FileAdapter = { patch: (Pool) => patchPool(Pool.prototype) };
const CONNECTION_FILE: FileAdapter = { patch: (Connection) => patchConnection(Connection.prototype) };

/** From `query` and `execute` to the `getConnection` that they call. */
const querying = slot<Loan>();
/** Marks our callbacks. When a connection is lost, the pool asks again with a waiter's. */
const LOAN = Symbol('loan');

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
