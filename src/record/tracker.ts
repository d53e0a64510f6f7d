import { types } from 'node:util';
import { type CallSite, withFallback } from '../core/call-site.js';
import type { AnyFunction } from '../core/patch.js';
import { shared } from '../core/shared.js';
import { nextAlarm } from './alarms.js';
import { rationStacks, subscriptions } from './bare.js';
import { Custody } from './guard.js';
import { lookAtUnread } from './finishing.js';
import { hooks, trustThenable } from './hooks.js';
import { detailOf, ensureRecord, recordOf } from './promise.js';
import { askObservers, contended, type LibraryResourceOptions, Resource } from './resource.js';
import {
  catchUp,
  type Context,
  currentActor,
  enter,
  isolated,
  leave,
  saveContext,
  promiseBeingMade,
  running,
} from './running.js';
import { extend, originIn, trim } from './scope.js';
import { borrowHooks, expectPromises, start, watching, watchPromises, whenTracingAll } from './watching.js';

type Callable<R> = (...args: never[]) => R;

const resources = new WeakMap<object, Resource>();
const names = new WeakMap<object, string>();
const parts = new WeakMap<object, object[]>();

/** All that adapters and snapshots use. The first copy of the package to load serves every other. */
export const tracker = shared('native', () => ({
  start,
  /** Turns the promise hooks on, for an adapter whose user may soon hold something across an `await`. */
  watchPromises,
  expectPromises,
  borrowHooks,
  whenTracingAll,
  isStarted: (): boolean => watching.started,

  /** The record of `instance`, made on the first call. The functions in `options` must not capture the instance. */
  resourceOf<T extends object>(instance: T, options: LibraryResourceOptions<T>): Resource {
    let resource = resources.get(instance);
    if (!resource) {
      resources.set(instance, (resource = new Resource(instance, options)));
      resource.name = names.get(instance) ?? resource.name;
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

  /** Calls into a library, whose own promises, timers and listeners then pass for neither the user's nor a way out. */
  quietly: <R>(fn: Callable<R>, thisArg?: unknown, args: ArrayLike<unknown> = []): R =>
    isolated(undefined, undefined, fn, thisArg, args),

  /** Calls into a library that asks for its resource some awaits later. That request gets `origin` as its line. */
  withOrigin<R>(origin: CallSite | undefined, fn: Callable<R>, thisArg?: unknown, args: ArrayLike<unknown> = []): R {
    watchPromises();
    catchUp();
    const outer = running.scope;
    if (origin) running.scope = extend(outer, { origin: withFallback(origin, originIn(outer)) });
    try {
      return Reflect.apply(fn, thisArg, args) as R;
    } finally {
      running.scope = outer;
    }
  },

  /** Inside `quietly`: what the library starts from here on has `origin`, as after `withOrigin`. */
  keepOrigin(origin: CallSite): void {
    running.scope = extend(running.scope, { origin });
  },

  /** For a callback that a library calls later: it then has in reach what the running code has now. */
  inScope(callback: AnyFunction): AnyFunction {
    catchUp();
    const { scope, actor } = running;
    if (!scope) return callback;
    // What stands in for the calls of a callback is settled from the start.
    const standIn = actor?.settled ? actor : undefined;
    return function (...args) {
      return isolated(trim(scope), standIn, callback, this, args);
    };
  },

  leave,
  enterLibrary: (origin: CallSite | undefined): Context => enter(origin && extend(undefined, { origin }), undefined),

  enterWithOrigin(origin: CallSite | undefined): Context {
    watchPromises();
    const outer = saveContext(false);
    if (origin) running.scope = extend(outer.scope, { origin: withFallback(origin, originIn(outer.scope)) });
    return outer;
  },

  /** What the running code holds, if anything. */
  currentHoldings(): Pick<Context, 'scope' | 'actor'> | undefined {
    catchUp();
    const { scope, actor } = running;
    // What stands in for the calls of a callback is settled from the start.
    return scope && { scope, actor: actor?.settled ? actor : undefined };
  },

  enterHoldings: (held: Pick<Context, 'scope' | 'actor'> | undefined): Context => enter(trim(held?.scope), held?.actor),

  trustThenable,
  currentOrigin: (): CallSite | undefined => originIn(running.scope),

  /** Says that a library's hand-resolved `promise` cannot settle while `inner` is pending. It may be said of several. */
  explain(promise: unknown, inner: unknown): void {
    if (!types.isPromise(promise) || !types.isPromise(inner) || ensureRecord(promise).settled) return;
    const detail = detailOf(ensureRecord(promise));
    const { explainedBy = [] } = detail;
    // Swept at each doubling, so that a long-lived promise keeps no history.
    const isDoubled = explainedBy.length >= 16 && Number.isInteger(Math.log2(explainedBy.length));
    detail.explainedBy = isDoubled ? explainedBy.filter((record) => !record.settled) : explainedBy;
    detail.explainedBy.push(ensureRecord(inner));
  },

  /** Follows the value of `promise` to whoever has it, as if it were a guard, until the custody is ended. */
  follow(promise: unknown): Custody | undefined {
    const record = hooks.on && types.isPromise(promise) ? recordOf(promise) : undefined;
    if (!record) return undefined;
    const custody = new Custody(undefined);
    custody.give(record)!.outcome = 'carries';
    return custody;
  },

  /** Called before each snapshot with its cutoff, for adapters that can tell only by looking who waits for what. */
  surveys: new Set<(cutoff: number) => void>(),
  currentActor,
  promiseBeingMade,
  rationStacks,
  askObservers,
  contended,
  subscriptions,
  hooks,
  recordOf,
  catchUp,
  lookAtUnread,
  nextAlarm,
}));
