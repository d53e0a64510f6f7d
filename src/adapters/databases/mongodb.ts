/** The driver takes a connection for each operation, and gives it back by itself. */
import { type Session, watchSessions } from '../../record/databases/index.js';
import { type After, type Call, resourceOf, type ResourceOptions, trackResource } from '../../record/index.js';
import type { LibraryAdapter } from '../adapter.js';
import { interceptOnce } from '../intercept.js';
import { askForLoan, giveBack, lendWhenResolved } from './lending.js';

interface Pool {
  /** A size of 0 is no limit. */
  options: { maxPoolSize: number; waitQueueTimeoutMS: number };
  address: string;
}

const POOL: ResourceOptions<Pool> = {
  kind: 'pool',
  library: 'mongodb',
  capacity: (pool) => pool.options.maxPoolSize || Infinity,
};

const TIMEOUTS = ['MongoWaitQueueTimeoutError', 'MongoOperationTimeoutError'];

export const mongodb: LibraryAdapter = {
  name: 'mongodb',
  versions: { from: '6.5.0', below: '8.0.0' },
  files: {
    'lib/cmap/connection_pool.js': {
      patch: ({ ConnectionPool: { prototype } }) => interceptOnce<Pool>(prototype, { checkOut, checkIn: giveBack }),
    },
  },
};

function checkOut(call: Call<Pool>): After {
  const { self: pool } = call;
  if (!resourceOf(pool)) watchSessions(pool, operationsOf);
  const { signal, timeoutContext } = call.args[0] ?? {};
  const holdCanEnd = Boolean(signal || timeoutContext?.timeoutMS);
  const waitCanEnd = holdCanEnd || pool.options.waitQueueTimeoutMS > 0;
  const loan = askForLoan(call, trackResource(pool, POOL), { form: 'library', waitCanEnd, holdCanEnd });
  call.asLibrary();
  return (acquiring) => loan.claim.promised(lendWhenResolved(loan, acquiring, TIMEOUTS));
}

function operationsOf(pool: Pool): Session[] {
  const holders = [...(resourceOf(pool)?.holders ?? [])];
  return holders.map((running) => ({ library: 'mongodb', noun: 'operation', address: pool.address, running }));
}
