import { observeMethod } from '../../core/patch.js';
import { slot } from '../../core/slot.js';
import {
  type After,
  type Call,
  intercept,
  intercepted,
  promisedToCaller,
  type ResourceOptions,
  trackResource,
  watchWhileQuiet,
} from '../../record/index.js';
import type { LibraryAdapter } from '../adapter.js';
import { basePrototype, isFirstPatch, takeFrom } from '../intercept.js';
import { Connection, type Loan } from './connection.js';
import { askForLoan, asStep, followCallback, giveBack, lendingCallback, offerLoan, takeLoan } from './lending.js';
import { type Client, lastStreams, patchClient } from './pg-client.js';

const LOAN = Symbol('loan');

/** The pool's private record of a request. */
interface Request {
  [LOAN]?: Loan;
}

interface Pool {
  options: { max: number; connectionTimeoutMillis?: number };
  Client: { prototype: object };
  _pendingQueue: Request[];
}

const POOL: ResourceOptions<Pool> = {
  kind: 'pool',
  library: 'pg',
  capacity: (pool) => Number(pool.options.max),
  releasedOnlyByGuard: true,
};

/** The pool sets this on a request just before it fails it. */
const TIMED_OUT: PropertyDescriptor & ThisType<Request> = {
  set(value: boolean) {
    Object.defineProperty(this, 'timedOut', { value });
    asStep(() => this[LOAN]!.claim.timedOut())();
  },
  configurable: true,
};

/** From `query` to the `connect` that it calls. */
const querying = slot<Loan>();
/** From `connect` to `newClient`, for a request that never enters the queue. */
const connecting = slot<Loan>();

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
  intercept<Pool>(prototype, { query, connect, newClient, end, _release: giveBack });
  observeMethod(prototype, '_acquireClient', { before: grant });
}

function ask(call: Call<Pool>, form: Loan['form']): Loan {
  const waitCanEnd = Boolean(call.self.options.connectionTimeoutMillis);
  return askForLoan(call, trackResource(call.self, POOL), { form, waitCanEnd });
}

/** The pool gives the client back by itself, so a service that only calls this pays for no promise hooks. */
function query(call: Call<Pool>): After {
  const loan = ask(call, 'library');
  loan.isForOneQuery = true;
  followCallback(call, loan.claim);
  offerLoan(call, querying, loan);
  call.asLibrary();
  return promisedToCaller;
}

function connect(call: Call<Pool>): After {
  const { self: pool, args } = call;
  const hasCallback = typeof args[0] === 'function';
  const loan = takeLoan(querying) ?? ask(call, hasCallback ? 'callback' : 'guard');
  if (loan.form === 'callback') {
    // The callback may be async, or resolve a promise with the client.
    watchWhileQuiet();
    loan.claim.promisedByCaller(args[0]);
  }
  if (hasCallback) args[0] = lendingCallback(loan, args[0]);
  else call.fill(connecting, loan);
  if (loan.form !== 'library') call.asLibrary();
  const queued = pool._pendingQueue.length;
  return (result) => {
    const request = pool._pendingQueue[queued];
    if (request) request[LOAN] = loan;
    if (request && loan.claim.waitCanEnd) Object.defineProperty(request, 'timedOut', TIMED_OUT);
    return hasCallback ? result : loan.claim.promised(result);
  };
}

function newClient({ args: [request] }: Call<Pool>): void {
  (request as Request)[LOAN] ??= takeFrom(connecting);
}

/** A callback is told of its client, but a promise must be granted before it resolves. */
function grant(_pool: Pool, args: unknown[]): void {
  const [client, { [LOAN]: loan }] = args as [Client, Request];
  lastStreams.delete(client);
  if (loan?.form === 'guard') Connection.of(client).lend(client, loan, client);
}

function end(call: Call<Pool>): After {
  const { self: pool, args } = call;
  // An ending pool serves its queue no more, and rejects none of it.
  for (const { [LOAN]: loan } of pool._pendingQueue) if (!loan?.claim.waitCanEnd) loan?.claim.discarded();
  const hasCallback = typeof args[0] === 'function';
  const form = hasCallback ? 'callback' : 'guard';
  const claim = call.askAsLibrary(trackResource(pool, POOL), { form, permits: 'idle' });
  if (hasCallback) args[0] = intercepted(args[0], () => claim.ended());
  return promisedToCaller;
}
