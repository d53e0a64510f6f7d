/**
 * Sequelize asks its pool for a query or for a transaction, and the two are held differently. So `query` and
 * `transaction` each pass their purpose down to `getConnection`.
 */
import { types } from 'node:util';
import { captureSite } from '../../core/call-site.js';
import { slot } from '../../core/slot.js';
import {
  type After,
  type AskOptions,
  type Call,
  intercept,
  intercepted,
  promisedToCaller,
  type ResourceOptions,
  setParts,
  type TrackedResource,
  trackResource,
  watchWhileQuiet,
} from '../../record/index.js';
import type { FileAdapter, Files, LibraryAdapter } from '../adapter.js';
import { basePrototype, interceptOnce, isFirstPatch, takeFrom } from '../intercept.js';
import type { Loan } from './connection.js';
import { askForLoan, giveBack, lendWhenResolved } from './lending.js';

interface Pool {
  _factory: { max: number };
}

interface ConnectionManager {
  sequelize: Sequelize;
  pool: Pool | { read: Pool; write: Pool };
}

interface Sequelize {
  /** As the user gave them: the connection manager adds the defaults to a copy. */
  options: { pool?: { acquire?: number }; retry?: { timeout?: number } };
  connectionManager: ConnectionManager;
}

interface QueryOptions {
  type?: string;
  useMaster?: boolean;
}

interface Request extends AskOptions {
  /** Filled in if the call does ask the pool. */
  loan?: Loan;
}

/** A model, one of its instances, or an association. */
interface Subject {
  sequelize?: Sequelize;
  source?: Subject;
}

const POOL: ResourceOptions<Pool> = { kind: 'pool', library: 'sequelize', capacity: (pool) => pool._factory.max };

const ASSOCIATIONS = ['belongs-to', 'belongs-to-many', 'has-many', 'has-one'];
const ENTRY_POINTS: FileAdapter = { patch: noteLines };
const TIMEOUTS = ['SequelizeConnectionAcquireTimeoutError'];

const requests = slot<Request>();

/** Whose method is on the stack. `findByPk` calls `findOne`, which calls `findAll`, and one line serves all three. */
const current = slot<Subject>();

export const sequelize: LibraryAdapter = {
  name: 'sequelize',
  versions: { from: '6.0.0', below: '7.0.0' },
  // Versions 6.12 to 6.15 load from dist/.
  files: { ...filesIn('lib'), ...filesIn('dist/lib') },
  track(instance) {
    const prototype = 'connectionManager' in instance && basePrototype(instance, 'getQueryInterface');
    if (!prototype) return undefined;
    const { connectionManager } = instance as Sequelize;
    patchSequelize(prototype);
    patchManager(basePrototype(connectionManager, 'getConnection')!);
    for (const name of ['Model', 'BelongsTo', 'BelongsToMany', 'HasMany', 'HasOne']) {
      noteLines(Reflect.get(prototype.constructor, name));
    }
    setParts(instance, poolsOf(connectionManager));
    return instance;
  },
};

function filesIn(folder: string): Files {
  return {
    [`${folder}/sequelize.js`]: { patch: (Sequelize) => patchSequelize(Sequelize.prototype) },
    [`${folder}/dialects/abstract/connection-manager.js`]: { patch: (Manager) => patchManager(Manager.prototype) },
    [`${folder}/model.js`]: ENTRY_POINTS,
    ...Object.fromEntries(ASSOCIATIONS.map((name) => [`${folder}/associations/${name}.js`, ENTRY_POINTS])),
  };
}

function patchSequelize(prototype: object): void {
  interceptOnce<Sequelize>(prototype, { query, transaction });
}

function query(call: Call<Sequelize>): After {
  const waitCanEnd = Boolean((call.args[1]?.retry ?? call.self.options.retry)?.timeout);
  return passDown(call, { form: 'library', waitCanEnd });
}

function transaction(call: Call<Sequelize>): After {
  const at = call.args.findIndex((argument) => typeof argument === 'function');
  const request: Request = { form: at < 0 ? 'guard' : 'callback', site: captureSite(undefined, call.entry) };
  if (at >= 0) {
    call.args[at] = intercepted(call.args[at], (work) => {
      if (request.loan) work.asHolder(request.loan.claim, work.args[0]);
    });
  }
  return passDown(call, request);
}

function passDown(call: Call<Sequelize>, request: Request): After {
  watchWhileQuiet();
  request.above = call.entry;
  call.fill(requests, request);
  // A managed transaction awaits its callback, as the promise hooks can see for themselves.
  return (result) => (request.loan && request.form !== 'callback' ? request.loan.claim.promised(result) : result);
}

function patchManager(prototype: object): void {
  interceptOnce<ConnectionManager>(prototype, { getConnection });
}

function getConnection(call: Call<ConnectionManager>): After {
  const pool = poolFor(call.self, call.args[0]);
  const prototype = Object.getPrototypeOf(pool);
  if (isFirstPatch(prototype)) intercept<Pool>(prototype, { release: giveBack, destroy: giveBack, drain });
  const request: Request = takeFrom(requests) ?? {};
  request.waitCanEnd ||= call.self.sequelize.options.pool?.acquire !== undefined;
  const loan = (request.loan = askForLoan(call, resourceOf(pool), request));
  loan.isForOneQuery = loan.form === 'library';
  call.asLibrary();
  return (acquiring) => loan.claim.promised(lendWhenResolved(loan, acquiring, TIMEOUTS));
}

function drain(call: Call<Pool>): After {
  call.askAsLibrary(resourceOf(call.self), { permits: 'idle' });
  return promisedToCaller;
}

function resourceOf(pool: Pool): TrackedResource {
  return trackResource(pool, POOL);
}

/** The choice that sequelize is about to make between its replicas. */
function poolFor({ pool }: ConnectionManager, options?: QueryOptions): Pool {
  if (!('read' in pool)) return pool;
  return options?.type === 'SELECT' && !options.useMaster ? pool.read : pool.write;
}

function poolsOf({ pool }: ConnectionManager): Pool[] {
  return 'read' in pool ? [pool.read, pool.write] : [pool];
}

/** A model reaches the pool some awaits after the user's call, so that call's line is carried there. */
function noteLines(library: { prototype: object }): void {
  for (const target of [library, library.prototype].filter(isFirstPatch)) {
    for (const [method, { value }] of Object.entries(Object.getOwnPropertyDescriptors(target))) {
      if (types.isAsyncFunction(value)) intercept(target, { [method]: withLine });
    }
  }
}

function withLine(call: Call<Subject | undefined>): void {
  const manager =
    call.self === current.value ? undefined : (call.self?.sequelize ?? call.self?.source?.sequelize)?.connectionManager;
  if (!manager) return;
  call.asCaller(resourceOf(poolFor(manager)).callSite(call.entry));
  call.fill(current, call.self);
}
