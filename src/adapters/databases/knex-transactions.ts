/** A transaction's connection is held by whoever has the `trx`, which can commit or roll back from anywhere. */
import { types } from 'node:util';
import { captureSite } from '../../core/call-site.js';
import type { AnyFunction } from '../../core/patch.js';
import type { Claim } from '../../record/claim.js';
import { tracker } from '../../record/tracker.js';
import { type Call, intercept, isFirstPatch } from '../intercept.js';
import { askForConnection, type Client, onBehalfOf } from './knex-pool.js';

interface Transactor {
  /** Settles on commit or rollback. */
  executionPromise: Promise<unknown>;
}

const claims = new WeakMap<object, Claim>();

export function transaction(call: Call<Client>): unknown {
  const [container, config] = call.args;
  if (typeof container !== 'function') return call.proceed();
  const isManaged = !isResolveFunction(container);
  const site = captureSite(undefined, call.entry);
  const claim = config?.connection
    ? undefined
    : askForConnection(call.self, { form: isManaged ? 'callback' : 'guard', site });
  tracker.watchPromises();
  if (!isManaged) claim?.promisedByCaller();

  const args = call.args.with(0, isManaged ? asWork(container, claim) : asDelivery(container, claim));
  const started = tracker.quietly(() => tracker.withOrigin(claim ? undefined : site, () => call.proceed<object>(args)));
  if (claim) relayLater(started, claim);
  return started;
}

/** With no callback of the user's, knex passes the `resolve` of the promise that it returns. */
function isResolveFunction(container: AnyFunction): boolean {
  return container.name === '' && Function.prototype.toString.call(container).endsWith('{ [native code] }');
}

function asWork(container: AnyFunction, claim: Claim | undefined): AnyFunction {
  const inCallersScope = tracker.inScope((step: () => unknown) => step());
  return (trx: Transactor) => {
    const perform = (step: () => unknown): unknown => {
      const work = claim ? claim.run(step, undefined, [], trx) : inCallersScope(step);
      tracker.explain(trx.executionPromise, work);
      return work;
    };
    const work = perform(() => container(trx)) as { then?: AnyFunction } | undefined;
    if (types.isPromise(work) || typeof work?.then !== 'function') return work;
    // A builder that is returned runs only once knex subscribes to it.
    return { then: (...handlers: unknown[]) => perform(() => work.then!(...handlers)) };
  };
}

function asDelivery(resolve: AnyFunction, claim: Claim | undefined): AnyFunction {
  return (trx: Transactor) => {
    claim?.granted(trx);
    return resolve(trx);
  };
}

/** The transaction asks for its connection a microtask after it is made. */
function relayLater(started: object, claim: Claim): void {
  claims.set(started, claim);
  const prototype = Object.getPrototypeOf(started);
  if (!isFirstPatch(prototype)) return;
  intercept<object>(prototype, {
    acquireConnection(call) {
      const claim = claims.get(call.self);
      return claims.delete(call.self) ? onBehalfOf(claim, call) : call.proceed();
    },
  });
}
