/** Postgres.js pipelines plain queries, so only transactions, reservations and cursors take room in its pool. */
import type { AnyFunction } from '../../core/patch.js';
import {
  type After,
  asLibrary,
  type Call,
  intercept,
  intercepted,
  mayGetMessages,
  promisedToCaller,
  setParts,
  type TrackedClaim,
  watchPromises,
} from '../../record/index.js';
import type { LibraryAdapter } from '../adapter.js';
import { disguised, hasMethods, isFirstPatch } from '../intercept.js';
import { Connection, type Loan } from './connection.js';
import { askForLoan, seenFirst } from './lending.js';
import type { Client, Pool, Sql } from './postgres-js-driver.js';
import { resourceOf, watchQueriesOf } from './postgres-js-queries.js';

/** From version 4, the wait for a connection can be called off. */
interface Request extends Promise<Sql> {
  cancel?: AnyFunction;
  signal?: AnyFunction;
}

const MISSED = 'its pools are not watched';

export const postgresJs: LibraryAdapter = {
  name: 'postgres',
  versions: { from: '3.0.0', below: '5.0.0' },
  files: {
    'src/index.js': {
      bindings: { default: 'Postgres' },
      missedIfLate: MISSED,
      patch: (exports) => void (exports.default = watchFactory(exports.default)),
    },
    'cjs/src/index.js': { patch: watchFactory, missedIfLate: MISSED },
  },
  track(instance) {
    if (!hasMethods(instance, 'unsafe', 'begin', 'largeObject')) return undefined;
    return watchPool(instance as Sql, undefined);
  },
};

function watchFactory(create: AnyFunction): AnyFunction {
  return disguised(
    intercepted(create, () => (sql) => watchPool(sql, create)),
    create,
  );
}

function watchPool(sql: Sql, create: Pool['create']): Sql {
  if (!isFirstPatch(sql)) return sql;
  const pool: Pool = { options: sql.options, create };
  setParts(sql, [pool]);
  mayGetMessages(pool, isSubscribed);
  watchQueriesOf(sql, pool);
  intercept(sql, {
    begin: (call) => begin(call, pool),
    reserve: (call) => reserve(call, pool),
    listen: () => void (pool.isSubscribed = true),
    subscribe: () => void (pool.isSubscribed = true),
    end(call) {
      pool.isSubscribed = false;
      const waitCanEnd = typeof call.args[0]?.timeout === 'number';
      call.askAsLibrary(resourceOf(pool), { form: 'library', permits: 'idle', waitCanEnd });
      return promisedToCaller;
    },
  });
  return sql;
}

function isSubscribed(pool: Pool): boolean {
  return pool.isSubscribed ?? false;
}

function ask(call: Call<unknown>, pool: Pool, form: Loan['form']): Loan {
  watchPromises();
  const loan = askForLoan(call, resourceOf(pool), { form, waitCanEnd: Boolean(pool.options.queue_timeout) });
  call.asLibrary();
  return loan;
}

function begin(call: Call<unknown>, pool: Pool): After {
  const at = call.args.findIndex((argument) => typeof argument === 'function');
  if (at < 0) return;
  const loan = ask(call, pool, 'job');
  call.args[at] = intercepted(call.args[at], (work) => {
    const client: Client = { pool };
    Connection.of(client).lend(client, loan);
    Connection.of(client).noteTransaction(true);
    watchTransaction(work.args[0], client);
    work.asHolder(loan.claim);
  });
  return (request) => follow(request, loan.claim, () => loan.claim.ended());
}

/** A savepoint has a `sql` of its own, on the same connection. */
function watchTransaction(sql: Sql, client: Client): void {
  asLibrary(() => watchQueriesOf(sql, client.pool, client));
  const nest = ({ args }: Call<unknown>): void => {
    const at = args.findIndex((argument) => typeof argument === 'function');
    if (at >= 0) args[at] = intercepted(args[at], (work) => watchTransaction(work.args[0], client));
  };
  intercept(sql, { savepoint: nest, begin: nest });
}

function reserve(call: Call<unknown>, pool: Pool): After {
  const loan = ask(call, pool, 'guard');
  const lend = (sql: Sql): void => {
    const client: Client = { pool };
    const connection = Connection.of(client);
    connection.lend(client, loan, sql);
    watchQueriesOf(sql, pool, client);
    const release = (releasing: Call<unknown>): void => {
      connection.noteTransaction(false);
      connection.takeBack();
      releasing.asLibrary();
    };
    intercept(sql, { release, [Symbol.dispose]: release });
  };
  return (request) => follow(request, loan.claim, lend);
}

/** Gives a promise like `request`, which settles one microtask later. */
function follow(request: Request, claim: TrackedClaim, onResult: (result: Sql) => void): Request {
  const onError = (error: { code?: unknown } | undefined): void => {
    if (error?.code === 'QUEUE_TIMEOUT') claim.timedOut();
    claim.ended();
  };
  const followed: Request = claim.promised(seenFirst(request, onResult, onError));
  if (!request.signal) return followed;
  followed.cancel = request.cancel;
  followed.signal = (signal) => {
    claim.waitCanEnd ||= Boolean(signal);
    asLibrary(() => request.signal!(signal));
    return followed;
  };
  return followed;
}
