/** Pools, queues and locks, recognised on the heap by the fields that their libraries give them. */
import type { PoolFact } from '../snapshot/facts.js';
import { variablesOf } from './functions.js';
import { hasOwn, isKindOf, isObject, itemsOf, keysOf, peek, peekNumber, peekPrivate, valuesOf, view } from './peek.js';
import type { Found } from './view.js';

export interface Pool {
  subject: object;
  fact: PoolFact;
  /** What stands for each waiter in its queue: a callback, or a record that holds one. */
  waiters: unknown[];
}

interface Reading extends Omit<PoolFact, 'name' | 'waiting'> {
  waiters: unknown[];
}

interface Library {
  name: string;
  /** Fields that each of its pools has. The first is its own, and one that other objects are unlikely to have. */
  fields: string[];
  read(pool: object): Reading | undefined;
}

/** Reading closures and private fields takes the inspector, at about 0.4 ms a pool. */
const MAX_POOLS_PER_LIBRARY = 500;

const LIBRARIES: Library[] = [
  {
    name: 'pg pool',
    fields: ['_pendingQueue', '_clients', '_idle'],
    read: (pool) => ({
      inUse: sizeOf(pool, '_clients') - sizeOf(pool, '_idle'),
      capacity: peekNumber(pool, 'options', 'max'),
      waiters: itemsOf(peek(pool, '_pendingQueue')),
    }),
  },
  {
    name: 'mysql2 pool',
    fields: ['_connectionQueue', '_allConnections', '_freeConnections'],
    read: (pool) => ({
      inUse: ringItems(pool, '_allConnections', '_list').length - ringItems(pool, '_freeConnections', '_list').length,
      capacity: peekNumber(pool, 'config', 'connectionLimit') || undefined,
      waiters: ringItems(pool, '_connectionQueue', '_list'),
    }),
  },
  {
    name: 'tarn pool',
    fields: ['pendingAcquires', 'pendingCreates', 'used'],
    read: (pool) => ({
      inUse: sizeOf(pool, 'used'),
      capacity: peekNumber(pool, 'max'),
      waiters: itemsOf(peek(pool, 'pendingAcquires')),
    }),
  },
  {
    name: 'sequelize pool',
    fields: ['_pendingAcquires', '_inUseObjects'],
    read: (pool) => ({
      inUse: sizeOf(pool, '_inUseObjects'),
      capacity: peekNumber(pool, '_factory', 'max'),
      waiters: itemsOf(peek(pool, '_pendingAcquires')),
    }),
  },
  {
    name: 'generic-pool pool',
    fields: ['_waitingClientsQueue', '_resourceLoans'],
    read: (pool) => ({
      inUse: sizeOf(pool, '_resourceLoans'),
      capacity: peekNumber(pool, '_config', 'max'),
      waiters: itemsOf(peek(pool, '_waitingClientsQueue', '_slots')).flatMap((slot) =>
        chainFrom(peek(slot, '_list', 'head')).map((link) => peek(link, 'data')),
      ),
    }),
  },
  {
    name: 'async-mutex lock',
    fields: ['_cancelError', '_value'],
    read(semaphore) {
      const waiters = itemsOf(peek(semaphore, '_queue') ?? peek(semaphore, '_weightedQueues')).flatMap((item) =>
        view().isArray(item) ? itemsOf(item) : [item],
      );
      return { waiters };
    },
  },
  {
    name: 'async-sema semaphore',
    fields: ['nrTokens', 'free', 'waiting'],
    read(semaphore) {
      const capacity = peekNumber(semaphore, 'nrTokens') ?? 0;
      const inUse = capacity - (peekNumber(semaphore, 'free', '_length') ?? 0);
      return { inUse, capacity, waiters: ringItems(semaphore, 'waiting', 'arr') };
    },
  },
  {
    name: 'async-lock lock',
    fields: ['maxPending', 'queues', 'domainReentrant'],
    read(lock) {
      const queues = valuesOf(peek(lock, 'queues'));
      return { inUse: queues.length, waiters: queues.flatMap(itemsOf) };
    },
  },
  {
    name: 'p-queue queue',
    fields: ['_pendingCount', '_concurrency', '_queueClass'],
    read: (queue) => ({
      inUse: peekNumber(queue, '_pendingCount'),
      capacity: peekNumber(queue, '_concurrency'),
      waiters: itemsOf(peek(queue, '_queue', '_queue')),
    }),
  },
  {
    name: 'p-queue queue',
    fields: ['_events', 'onSizeLessThan', 'addAll'],
    read(queue) {
      const inUse = peekPrivate(queue, '#pending') ?? peekPrivate(queue, '#pendingCount');
      if (typeof inUse !== 'number') return undefined;
      const backlog = peekPrivate(queue, '#queue');
      const waiters = itemsOf(peekPrivate(backlog, '#queue')).slice(numberOf(peekPrivate(backlog, '#head')) || 0);
      return { inUse, capacity: numberOf(peekPrivate(queue, '#concurrency')), waiters };
    },
  },
  {
    name: 'p-limit limiter',
    fields: ['clearQueue'],
    read(limit) {
      const variables = variablesOf(peek(limit, 'clearQueue'));
      const [inUse, queue] = [variables.get('activeCount'), variables.get('queue')];
      if (typeof inUse !== 'number') return undefined;
      const links = chainFrom(peekPrivate(queue, '#head') ?? peek(queue, '_head'));
      return { inUse, capacity: numberOf(variables.get('concurrency')), waiters: [...itemsOf(queue), ...links] };
    },
  },
  {
    name: 'fastq queue',
    fields: ['killAndDrain', 'running'],
    read(queue) {
      const variables = variablesOf(peek(queue, 'running'));
      const inUse = variables.get('_running');
      if (typeof inUse !== 'number') return undefined;
      const capacity = numberOf(peek(queue, 'concurrency') ?? variables.get('_concurrency'));
      return { inUse, capacity, waiters: chainFrom(variables.get('queueHead')).map((task) => peek(task, 'callback')) };
    },
  },
  {
    name: 'HTTP agent',
    fields: ['freeSockets', 'sockets', 'requests'],
    read(agent) {
      // The limit is for each host, so only hosts with a queue are counted.
      const hosts = keysOf(peek(agent, 'requests'));
      if (hosts.length === 0 || !isKindOf(agent, 'Agent')) return undefined;
      return {
        inUse: hosts.reduce((sum, host) => sum + sizeOf(peek(agent, 'sockets'), host), 0),
        capacity: Math.min(
          numberOf(peek(agent, 'maxSockets')) * hosts.length,
          numberOf(peek(agent, 'maxTotalSockets')),
        ),
        waiters: hosts
          .flatMap((host) => itemsOf(peek(agent, 'requests', host)))
          .map((request) => peek(request, '_events')),
      };
    },
  },
];

/** The fields by which a search of the heap finds them. */
export const MARKS_OF_POOLS = LIBRARIES.map(({ fields }) => fields[0]!);

/** Those that are in use or waited for. */
export function poolsIn(heap: Found): Pool[] {
  return LIBRARIES.flatMap(({ name, fields, read }) =>
    heap
      .filter((object) => hasOwn(object, fields[0]!) && fields.every((key) => peek(object, key) !== undefined))
      .slice(0, MAX_POOLS_PER_LIBRARY)
      .flatMap((pool) => {
        const { inUse, capacity, waiters = [] } = read(pool) ?? {};
        if (!inUse && waiters.length === 0) return [];
        const limit = Number.isFinite(capacity) ? capacity : undefined;
        return { subject: pool, fact: { name, inUse, capacity: limit, waiting: waiters.length }, waiters };
      }),
  );
}

function sizeOf(owner: unknown, key: PropertyKey): number {
  return itemsOf(peek(owner, key)).length;
}

/** The items of a ring buffer, which clears the slots that it does not use. */
function ringItems(owner: object, key: string, slots: string): unknown[] {
  return itemsOf(peek(owner, key, slots)).filter(Boolean);
}

function chainFrom(head: unknown): object[] {
  const links = new Set<object>();
  for (let link = head; isObject(link) && !links.has(link); link = peek(link, 'next')) links.add(link);
  return [...links];
}

function numberOf(value: unknown): number {
  return typeof value === 'number' ? value : NaN;
}
