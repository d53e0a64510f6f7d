import { type ResourceOptions, type TrackedResource, trackResource } from '../../record/index.js';

export interface Pool {
  _factory: { max: number };
}

export interface ConnectionManager {
  sequelize: Sequelize;
  pool: Pool | { read: Pool; write: Pool };
}

export interface Sequelize {
  /** As the user gave them: the connection manager adds the defaults to a copy. */
  options: { pool?: { acquire?: number }; retry?: { timeout?: number } };
  connectionManager: ConnectionManager;
}

interface QueryOptions {
  type?: string;
  useMaster?: boolean;
}

const POOL: ResourceOptions<Pool> = { kind: 'pool', library: 'sequelize', capacity: (pool) => pool._factory.max };

export function resourceOf(pool: Pool): TrackedResource {
  return trackResource(pool, POOL);
}

/** The choice that sequelize is about to make between its replicas. */
export function poolFor({ pool }: ConnectionManager, options?: QueryOptions): Pool {
  if (!('read' in pool)) return pool;
  return options?.type === 'SELECT' && !options.useMaster ? pool.read : pool.write;
}

export function poolsOf({ pool }: ConnectionManager): Pool[] {
  return 'read' in pool ? [pool.read, pool.write] : [pool];
}
