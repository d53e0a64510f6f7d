// Other people's locks, queues and pools: those that the watchdog has adapters for.
import { entriesOf, valueAt } from '../analysis/values.js';
import type { Arguments, GuardShape, Operation, ResourceType } from './resource-type.js';

const RELEASE_FUNCTION: GuardShape = { releasedBy: [''] };
const POOL_ITEM: GuardShape = { releasedBy: [], isUsable: true };
const PG_CLIENT: GuardShape = { releasedBy: ['release'], isUsable: true };
const TRANSACTION: GuardShape = { releasedBy: ['commit', 'rollback'], isUsable: true };

const IDLE: Operation = { role: 'idle' };
const ROOM: Operation = { role: 'room' };
const RELEASE: Operation = { role: 'release' };
const CANCEL: Operation = { role: 'cancel' };
const QUERY: Operation = { role: 'run' };

const runs = (index: number) => (call: Arguments) => ({ role: 'run', jobs: [call.at(index)] }) satisfies Operation;

const acquiresItem = (timeout: string) => (_call: Arguments, made: Arguments) =>
  ({ role: 'acquire', guard: POOL_ITEM, hasWayOut: made.maySet(timeout) }) satisfies Operation;

const ASYNC_MUTEX = { runExclusive: runs(0), waitForUnlock: ROOM, release: RELEASE, setValue: RELEASE, cancel: CANCEL };

/** Wrappers from async-mutex that give a view of the same lock, on which a wait can fail. */
export const IMPATIENT_VIEWS = { module: 'async-mutex', exports: ['withTimeout', 'tryAcquire'] };

/** `class User extends Model` stands for `sequelize.model('User')`, once `User.init(fields, { sequelize })` has run. */
export const MODEL_CLASS = {
  module: 'sequelize',
  base: 'Model',
  init: 'init',
  owner: '1.sequelize',
  names: ['model', '()'],
};

function lockKey(call: Arguments, made: Arguments): Operation | undefined {
  if (made.values && !made.lacks('0.domainReentrant') && made.at(0).kind === 'literal') return undefined;
  const job = call.at(1);
  const options = call.at(2).kind === 'function' ? 3 : 2;
  const timeouts = ['timeout', 'maxOccupationTime', 'maxExecutionTime'];
  const takesDone =
    job.kind === 'function' && job.node.params.length === 1 && job.node.params[0]!.type === 'Identifier';
  return {
    role: 'run',
    key: call.at(0),
    jobs: [job],
    jobGuards: takesDone ? { 0: RELEASE_FUNCTION } : undefined,
    isCallbackStyle: options === 3,
    hasWayOut: timeouts.some((name) => made.maySet(`0.${name}`) || call.maySet(`${options}.${name}`)),
  };
}

function addJobs(call: Arguments, made: Arguments): Operation {
  const jobs = entriesOf(call.at(0))?.map(valueAt) ?? [call.at(0)];
  return { role: 'run', jobs, hasWayOut: made.maySet('0.timeout') || call.maySet('1.signal', '1.timeout') };
}

function fastq(exports: string[], style: Partial<Operation>): ResourceType {
  const push = (_call: Arguments, made: Arguments): Operation => ({ role: 'run', jobs: made.functions(), ...style });
  return {
    module: 'fastq',
    exports,
    noun: 'queue',
    capacity: (made) => made.number(made.lacks(2) ? 1 : 2),
    methods: { push, unshift: push, drained: IDLE },
  };
}

/** Managed if it is given a callback, and otherwise open until its `commit` or `rollback`. */
function transaction(call: Arguments): Operation | undefined {
  if (call.at('0.transaction').kind !== 'constant' && call.at(0).kind === 'literal') return undefined;
  const hasOnlyOptions = call.values?.every(({ kind }) => kind === 'literal' || kind === 'constant');
  return hasOnlyOptions ? { role: 'acquire', guard: TRANSACTION } : { role: 'run', jobs: call.functions() };
}

/** With any of these, a chain of calls is not known to ask the pool for a connection. */
const KNEX_NOT_A_QUERY = /^(transact\w+|connection|modify|to[A-Z]\w+|client|fn|ref|on|destroy|then|catch|finally)$/;

/** The position of the options among the arguments of a Sequelize model's methods. */
const MODEL_OPTIONS = new Map([
  ...['findAll', 'findOne', 'findAndCountAll', 'findOrCreate', 'count', 'destroy'].map((name) => [name, 0] as const),
  ...['findByPk', 'create', 'bulkCreate', 'update', 'upsert', 'max', 'min', 'sum'].map((name) => [name, 1] as const),
]);

function outsideTransaction(call: Arguments, options: number | undefined): Operation | undefined {
  // With continuation-local storage, Sequelize passes the transaction along by itself.
  const isImplicit = call.file.sourceCode.text.includes('useCLS');
  return options !== undefined && call.lacks(`${options}.transaction`) && !isImplicit ? QUERY : undefined;
}

const pgPool = (module: string, exports: string[]): ResourceType => ({
  module,
  exports,
  noun: 'pool',
  capacity: (made) => made.number('0.max', 10),
  methods: {
    connect: (call, made) => {
      const hasWayOut = made.maySet('0.connectionTimeoutMillis');
      if (call.lacks(0)) return { role: 'acquire', guard: PG_CLIENT, hasWayOut };
      return {
        role: 'run',
        jobs: [call.at(0)],
        jobGuards: { 1: PG_CLIENT, 2: RELEASE_FUNCTION },
        isCallbackStyle: true,
      };
    },
    query: (call, made) => ({
      role: 'run',
      hasWayOut: made.maySet('0.connectionTimeoutMillis'),
      isCallbackStyle: call.functions().length > 0,
    }),
    end: IDLE,
  },
});

export const LIBRARY_RESOURCES: readonly ResourceType[] = [
  {
    module: 'async-mutex',
    exports: ['Mutex', 'MutexInterface'],
    noun: 'mutex',
    capacity: () => 1,
    methods: { ...ASYNC_MUTEX, acquire: { role: 'acquire', guard: RELEASE_FUNCTION }, waitForUnlock: IDLE },
  },
  {
    module: 'async-mutex',
    exports: ['Semaphore', 'SemaphoreInterface'],
    noun: 'semaphore',
    capacity: (made) => made.number(0),
    methods: { ...ASYNC_MUTEX, acquire: { role: 'acquire', guard: { releasedBy: ['1'] } } },
  },
  {
    module: 'async-sema',
    exports: ['Sema'],
    noun: 'semaphore',
    capacity: (made) => made.number(0),
    methods: { acquire: { role: 'acquire', guard: POOL_ITEM }, release: RELEASE, drain: IDLE },
  },
  { module: 'async-lock', exports: [''], noun: 'lock', capacity: () => 1, methods: { acquire: lockKey } },
  {
    module: 'p-queue',
    exports: [''],
    noun: 'queue',
    capacity: (made) => made.number('0.concurrency', Infinity),
    methods: { add: addJobs, addAll: addJobs, onIdle: IDLE, onPendingZero: IDLE, onEmpty: ROOM, onSizeLessThan: ROOM },
  },
  {
    module: 'p-limit',
    exports: ['', 'LimitFunction', 'Limit'],
    noun: 'limiter',
    capacity: (made) => made.number(0) ?? made.number('0.concurrency'),
    methods: { '()': runs(0), map: runs(1) },
  },
  fastq(['promise', 'queueAsPromised'], {}),
  fastq([''], { jobGuards: { 1: RELEASE_FUNCTION }, isCallbackStyle: true }),
  {
    module: 'generic-pool',
    exports: ['createPool', 'Pool'],
    noun: 'pool',
    capacity: (made) => made.number('1.max', 1),
    methods: {
      acquire: acquiresItem('1.acquireTimeoutMillis'),
      use: (call, made) => ({ ...runs(0)(call), hasWayOut: made.maySet('1.acquireTimeoutMillis') }),
      release: RELEASE,
      destroy: RELEASE,
      drain: IDLE,
    },
  },
  {
    module: 'tarn',
    exports: ['Pool'],
    noun: 'pool',
    capacity: (made) => made.number('0.max'),
    promiseAt: 'promise',
    methods: {
      acquire: acquiresItem('0.acquireTimeoutMillis'),
      release: RELEASE,
      destroy: IDLE,
    },
  },
  pgPool('pg', ['Pool', 'native.Pool']),
  pgPool('pg-pool', ['']),
  {
    module: 'knex',
    exports: ['', 'knex', 'Knex'],
    noun: 'pool',
    capacity: (made) => made.number('0.pool.max', 10),
    methods: { transaction, destroy: IDLE },
    chain: (names) => (names.some((name) => KNEX_NOT_A_QUERY.test(name)) ? undefined : { ...QUERY, isBuilder: true }),
  },
  {
    module: 'sequelize',
    exports: ['', 'Sequelize'],
    noun: 'pool',
    capacity: (made) => made.number(`${(made.values?.length ?? 1) - 1}.pool.max`),
    methods: { transaction, query: (call) => outsideTransaction(call, 1), close: IDLE },
    chain(names, call) {
      const isModel = /^(define \(\)|model \(\)|models \w+) \w+ \(\)$/.test(names.join(' '));
      return isModel ? outsideTransaction(call, MODEL_OPTIONS.get(names.at(-2)!)) : undefined;
    },
  },
];
