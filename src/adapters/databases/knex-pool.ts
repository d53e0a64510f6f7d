import type { CallSite } from '../../core/call-site.js';
import type { ResourceOptions } from '../../record/tracked.js';
import type { Claim, ClaimOptions } from '../../record/claim.js';
import type { Resource } from '../../record/resource.js';
import { tracker } from '../../record/tracker.js';
import type { Call } from '../intercept.js';
import { submit } from '../locks/requests.js';
import { tarn } from '../locks/tarn.js';
import { lendWhenResolved } from './connection.js';
import { Relay } from './relay.js';

interface Pool {
  max: number;
  acquireTimeoutMillis: number;
}

/** A transaction has a client of its own, with no pool. */
export interface Client {
  pool?: Pool;
  config: { acquireConnectionTimeout?: number; pool?: { acquireTimeoutMillis?: number } };
}

const POOL: ResourceOptions<Pool> = { kind: 'pool', library: 'knex', capacity: (pool) => pool.max };

const requests = new Relay<Claim>();

/** Nothing for a driver's own pool, which is that driver's adapter's to watch. */
export function resourceOf({ pool }: Client): Resource | undefined {
  if (!pool) return undefined;
  return tracker.existingResource(pool) ?? (tarn.track!(pool) && tracker.resourceOf(pool, POOL));
}

export function askForConnection(client: Client, options: ClaimOptions): Claim | undefined {
  const resource = resourceOf(client);
  if (resource?.options.library !== POOL.library) return undefined;
  const { acquireConnectionTimeout, pool } = client.config;
  options.waitCanEnd = (acquireConnectionTimeout ?? pool?.acquireTimeoutMillis) !== undefined;
  return resource!.ask(options);
}

/** Proceeds with a call that asks for a connection at once. With no claim, whatever else it waits for gets `site`. */
export function onBehalfOf(claim: Claim | undefined, call: Call<unknown>, site?: CallSite): unknown {
  if (!claim) return tracker.quietly(() => tracker.withOrigin(site, () => call.proceed()));
  return requests.offer(
    claim,
    () => submit(call, claim),
    () => claim.ended(),
  );
}

export function acquireConnection(call: Call<Client>): unknown {
  const claim = requests.take() ?? askForConnection(call.self, { above: call.entry });
  return claim ? lendWhenResolved(call.self.pool!, submit(call, claim), claim) : call.proceed();
}
