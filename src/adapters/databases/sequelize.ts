/**
 * Sequelize asks its pool for a query or for a transaction, and the two are held differently. So `query` and
 * `transaction` each relay their purpose to `getConnection`.
 */
import { captureSite } from '../../core/call-site.js';
import type { AnyFunction } from '../../core/patch.js';
import type { Claim, ClaimOptions } from '../../record/claim.js';
import { tracker } from '../../record/tracker.js';
import type { FileAdapter, LibraryAdapter } from '../adapter.js';
import { basePrototype, type Call, intercept, isFirstPatch } from '../intercept.js';
import { giveBack } from '../locks/loans.js';
import { follow, observe, submit } from '../locks/requests.js';
import { lendWhenResolved } from './connection.js';
import { Relay } from './relay.js';
import { noteLines } from './sequelize-lines.js';
import { type ConnectionManager, poolFor, poolsOf, type Pool, resourceOf, type Sequelize } from './sequelize-pool.js';

interface Request extends ClaimOptions {
  /** Filled in if the call does ask the pool. */
  claim?: Claim;
}

const ASSOCIATIONS = ['belongs-to', 'belongs-to-many', 'has-many', 'has-one'];
const ENTRY_POINTS: FileAdapter = { patch: noteLines };

const requests = new Relay<Request>();

export const sequelize: LibraryAdapter = {
  name: 'sequelize',
  versions: { from: '6.0.0', below: '7.0.0' },
  files: {
    'lib/sequelize.js': { patch: (Sequelize) => patchSequelize(Sequelize.prototype) },
    'lib/dialects/abstract/connection-manager.js': { patch: (Manager) => patchManager(Manager.prototype) },
    'lib/model.js': ENTRY_POINTS,
    ...Object.fromEntries(ASSOCIATIONS.map((name) => [`lib/associations/${name}.js`, ENTRY_POINTS])),
  },
  track(instance) {
    const prototype = 'connectionManager' in instance && basePrototype(instance, 'getQueryInterface');
    if (!prototype) return undefined;
    const { connectionManager } = instance as Sequelize;
    patchSequelize(prototype);
    patchManager(basePrototype(connectionManager, 'getConnection')!);
    for (const name of ['Model', 'BelongsTo', 'BelongsToMany', 'HasMany', 'HasOne']) {
      noteLines(Reflect.get(prototype.constructor, name));
    }
    tracker.setParts(instance, poolsOf(connectionManager));
    return instance;
  },
};

function patchSequelize(prototype: object): void {
  if (!isFirstPatch(prototype)) return;
  intercept<Sequelize>(prototype, { query, transaction });
}

function query(call: Call<Sequelize>): unknown {
  const waitCanEnd = Boolean((call.args[1]?.retry ?? call.self.options.retry)?.timeout);
  return proceedAs({ form: 'library', waitCanEnd }, call);
}

function transaction(call: Call<Sequelize>): unknown {
  const at = call.args.findIndex((argument) => typeof argument === 'function');
  const site = captureSite(undefined, call.entry);
  if (at < 0) return proceedAs({ form: 'guard', site }, call);

  const work: AnyFunction = call.args[at];
  const request: Request = { form: 'callback', site };
  const watched = (started: object): unknown =>
    request.claim ? request.claim.run(work, undefined, [started], started) : work(started);
  return proceedAs(request, call, call.args.with(at, watched));
}

function proceedAs(request: Request, call: Call<Sequelize>, args?: unknown[]): unknown {
  tracker.watchPromises();
  request.above = call.entry;
  const result = requests.offer(request, () => call.proceed(args));
  // A managed transaction awaits its callback, as the promise hooks can see for themselves.
  return request.claim && request.form !== 'callback' ? follow(request.claim, result) : result;
}

function patchManager(prototype: object): void {
  if (!isFirstPatch(prototype)) return;
  intercept<ConnectionManager>(prototype, { getConnection });
}

function getConnection(call: Call<ConnectionManager>): unknown {
  const pool = poolFor(call.self, call.args[0]);
  patchPool(Object.getPrototypeOf(pool));
  const request: Request = requests.take() ?? { above: call.entry };
  request.waitCanEnd ||= call.self.sequelize.options.pool?.acquire !== undefined;
  const claim = (request.claim = resourceOf(pool).ask(request));
  return lendWhenResolved(pool, submit(call, claim), claim);
}

function patchPool(prototype: object): void {
  if (!isFirstPatch(prototype)) return;
  intercept<Pool>(prototype, {
    release: giveBack,
    destroy: giveBack,
    drain: (call) => observe(call, resourceOf(call.self), { permits: 'idle' }),
  });
}
