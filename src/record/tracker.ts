import { types } from 'node:util';
import { type CallSite, withFallback } from '../core/call-site.js';
import { shared } from '../core/shared.js';
import { SiteBudget } from '../core/site-budget.js';
import { modules } from './awaits.js';
import { needs } from './claim.js';
import { catchUp, currentActor, enter, leave, promiseBeingMade } from './context.js';
import { give } from './guards.js';
import { extend, originIn, trim } from './held.js';
import { hooks, openSteps } from './hooks.js';
import { discarded, timeOuts } from './incidents.js';
import { coveredLibraries } from './origins.js';
import { type Claim, Guard, type Held, type Resource } from './records.js';
import { askObservers, contended, ResourceRecord } from './resource.js';
import { type Context, running } from './running.js';
import { ensureRecord, privateField, recordOf } from './stamps.js';
import type { ResourceOptions, TrackedClaim, TrackedResource } from './tracked.js';
import * as watch from './watching.js';

/** What the running code holds, for a callback that is to carry on with it. */
export type Holdings = Pick<Context, 'held' | 'actor'>;

const resources = privateField<Resource>();
const names = new WeakMap<object, string>();
const parts = new WeakMap<object, object[]>();

/** All of the recorder that has state. The first copy of the package to load serves every other. */
export const tracker = shared('recorder', () => ({
  ...watch,
  isStarted: (): boolean => watch.watching.started,

  /** The record of `instance`, made on the first call. The functions in `options` must not capture the instance. */
  resourceOf<T extends object>(instance: T, options: ResourceOptions<T>): Resource {
    let resource = resources.get(instance);
    if (!resource) {
      resources.set(instance, (resource = new ResourceRecord(instance, options)));
      resource.name = names.get(instance) ?? options.name;
    }
    return resource;
  },

  existingResource: (instance: object): Resource | undefined => resources.get(instance),
  nameOf: (instance: object): string | undefined => names.get(instance),

  setName(instance: object, name: string): void {
    for (const named of [instance, ...(parts.get(instance) ?? [])]) {
      names.set(named, name);
      const resource = resources.get(named);
      if (resource) resource.name = name;
    }
  },

  /** A name given to `whole` goes to the resources inside it, such as an ORM's pools. */
  setParts: (whole: object, inside: object[]): void => void parts.set(whole, inside),

  /** `lent` is out on `loan`. All that one pool lends share a budget for lines, so that its cost does not grow with its size. */
  shareBudget(lent: TrackedResource, loan: TrackedClaim): void {
    (lent as ResourceRecord).budget = ((loan as Claim).resource as ResourceRecord).budgetOfLent ??= new SiteBudget();
  },

  noteCovered: (library: string): void => void coveredLibraries.add(library),

  leave,
  enterLibrary: (origin: CallSite | undefined): Context =>
    enter(origin && extend(undefined, undefined, undefined, origin), undefined, true),
  enterHoldings: (holdings: Holdings | undefined): Context => enter(trim(holdings?.held), holdings?.actor),

  /** From here on, a request gets `origin` as its line. Returns what `restoreHeld` needs. */
  addOrigin(origin: CallSite): Held | undefined {
    catchUp();
    const outer = running.held;
    running.held = extend(outer, undefined, undefined, withFallback(origin, originIn(outer)));
    return outer;
  },

  restoreHeld: (held: Held | undefined): void => void (running.held = held),
  currentOrigin: (): CallSite | undefined => originIn(running.held),

  /** What the running code holds, if anything. */
  currentHoldings(): Holdings | undefined {
    catchUp();
    const { held, actor } = running;
    // What stands in for the calls of a callback is settled from the start.
    return held && { held, actor: actor?.settled ? actor : undefined };
  },

  /** An adapter knows that the thenable now running passes its own promise on, as a query builder does. */
  trustThenable(): void {
    if (running.adopter) running.adopterSteps = -(2 ** 30);
  },

  /** Says that a library's hand-resolved `promise` cannot settle while `inner` is pending. It may be said of several. */
  explain(promise: unknown, inner: unknown): void {
    if (!hooks.on || !types.isPromise(promise) || !types.isPromise(inner) || ensureRecord(promise).settled) return;
    needs(ensureRecord(promise), ensureRecord(inner));
  },

  /** Follows the value of `promise` to whoever has it, as if it were a guard, until `endGuard` is called. */
  follow(promise: unknown): Guard | undefined {
    const record = hooks.on && types.isPromise(promise) ? recordOf(promise) : undefined;
    if (!record) return undefined;
    const guard = new Guard(undefined);
    give(guard, record)!.outcome = 'carries';
    return guard;
  },

  askObservers,
  catchUp,
  contended,
  currentActor,
  discarded,
  hooks,
  modules,
  openSteps,
  promiseBeingMade,
  recordOf,
  timeOuts,
}));
