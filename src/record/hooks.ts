/** Builds the await graph from V8's promise hooks. These run for every promise, so they do as little as they can. */
import { promiseHooks } from 'node:v8';
import { warnOnce } from '../core/faults.js';
import { tracing } from '../core/tracing.js';
import { classify, forgetJob, noteResolved, noteSubscription, subscriptions } from './bare.js';
import { combining } from './combinators.js';
import { deliver, offerGuards } from './guard.js';
import { finish, subscribedLate } from './finishing.js';
import { noteHelper } from './hand-offs.js';
import { lookups, NativePromise, watchLookups } from './lookups.js';
import { detailOf, ensureRecord, PromiseRecord, recordOf, stamp } from './promise.js';
import {
  addCandidate,
  beginJob,
  catchUp,
  decide,
  endJob,
  resume,
  ruleOut,
  running,
  suspendExactly,
  topCandidate,
  unseenFunction,
} from './running.js';
import { trim } from './scope.js';
import { pass } from './turnstiles.js';

export const hooks = { on: false, failed: false };
/** The subscriber that the last subscription replaced, in case that turns out to be none. */
let displaced: PromiseRecord | undefined;
let stopHooks: (() => void) | undefined;

export function startHooks(): void {
  if (hooks.on || hooks.failed) return;
  try {
    const unwatch = watchLookups();
    const stop = promiseHooks.createHook({ init, before, after, settled }) as () => void;
    stopHooks = () => {
      stop();
      unwatch();
    };
    hooks.on = true;
  } catch (error) {
    fail(error);
  }
}

export function pauseHooks(): void {
  hooks.on = false;
  stopHooks?.();
  endJob();
}

/** An error in a hook would end the process, and a graph with a hole in it could raise a false alarm. */
function fail(error: unknown): void {
  hooks.failed = true;
  hooks.on = false;
  stopHooks?.();
  warnOnce('promises are no longer watched', error);
}

function init(promise: Promise<unknown>, parent: Promise<unknown> | undefined): void {
  const isThen = lookups.species;
  lookups.species = false;
  // Another realm's `then` cannot be told from `await`.
  if (!(promise instanceof NativePromise) || running.isUnrecorded) return;
  try {
    if (running.adopter) running.adopterSteps++;
    if (parent === undefined) return initRoot(promise, isThen);
    let source = recordOf(parent);
    if (source !== undefined && source === running.undecided) return initAwaitOfValue(promise, source);
    catchUp();
    if (source === undefined) {
      source = ensureRecord(parent, running.unbound);
      running.unbound = undefined;
    }
    const step = stamp(promise, new PromiseRecord(isThen ? 'derived' : 'await', source, running.scope));
    displaced = source.subscriber;
    if (!source.settled && displaced?.kind !== 'await') source.subscriber = step;
    if (tracing.all) noteSubscription(step, init);
    if (source.settled && source.detail?.keepers) subscribedLate(parent, source.detail.keepers);
    if (isThen) initThen(step, source);
    else running.undecided = step;
  } catch (error) {
    fail(error);
  }
}

function initRoot(promise: Promise<unknown>, isSubclassThen: boolean): void {
  catchUp();
  const record = stamp(promise, new PromiseRecord(isSubclassThen ? 'bare' : 'root', undefined, running.scope));
  if (combining.kind !== undefined && combining.result === undefined) {
    record.kind = combining.kind;
    detailOf(record).inputs = [];
    combining.result = record;
  } else if (!isSubclassThen) {
    if (tracing.all) classify(record, init);
    addCandidate(record);
  }
}

/** To await what is not a promise, V8 wraps it in a promise whose parent is the function's own. */
function initAwaitOfValue(promise: Promise<unknown>, wrapper: PromiseRecord): void {
  // A function that is suspended is not the one that awaits: its promise had been guessed wrongly.
  const named = wrapper.parent!;
  const owner = named.detail?.guessed && named.waitsOn ? unseenFunction() : named;
  running.undecided = wrapper.parent = undefined;
  if (named.subscriber === wrapper) named.subscriber = displaced;
  wrapper.kind = 'bare';
  wrapper.subscribed = true;
  const step = stamp(promise, new PromiseRecord('await', wrapper, running.scope));
  if (subscriptions.size > 0 && subscriptions.delete(wrapper) && !wrapper.settled) {
    subscriptions.add(step);
    detailOf(step).site = wrapper.detail?.site;
  }
  wrapper.detail = undefined;
  suspendExactly(owner, step);
}

function initThen(step: PromiseRecord, source: PromiseRecord): void {
  source.subscribed = source.isOut = true;
  if (source.detail?.claim?.form === 'guard' && running.isolation > 0 && !running.scope)
    detailOf(step).isLibrarys = true;
  if (combining.result) {
    step.owner = combining.result;
    step.exact = true;
    combining.result.detail!.inputs!.push(step);
    return;
  }
  // Inside `new Promise`, a `then` is usually what resolves it.
  const owner = running.adopter ?? topCandidate();
  if (owner && (running.adopter || owner.kind !== 'function')) {
    if (owner.waitsOn?.rival === owner && !running.adopter) detailOf(owner.waitsOn.owner!).doubtedBy = owner;
    step.owner = owner;
    owner.waitsOn = step;
  }
  if (step.scope && !running.adopter) noteHelper(step.scope, step);
}

function before(promise: Promise<unknown>): void {
  try {
    decide();
    const record = recordOf(promise);
    beginJob(trim(record?.scope));
    if (record === undefined) return;
    const source = record.parent;
    if (source === undefined) {
      running.adopter = record;
      running.adopterSteps = 0;
      if (record.waitsOn) ruleOut(record);
      record.waitsOn = undefined;
      return;
    }
    record.parent = undefined;
    if (subscriptions.size > 0) subscriptions.delete(record);
    const feeds = record.kind === 'await' ? record.rival : record.owner;
    const actor = record.kind === 'await' ? resume(record) : (running.actor = record);
    if (actor.detail?.keepers) for (const keeper of actor.detail.keepers) keeper.waited = true;
    if (source.detail?.keepers) deliver(source.detail.keepers, record, actor, feeds);
    actor.scope = running.scope;
  } catch (error) {
    fail(error);
  }
}

function after(): void {
  try {
    const step = running.adopter?.waitsOn;
    if (step?.kind === 'derived' && running.adopterSteps <= 1) step.exact = true;
    endJob();
    if (tracing.all) forgetJob();
  } catch (error) {
    fail(error);
  }
}

function settled(promise: Promise<unknown>): void {
  try {
    const record = recordOf(promise);
    if (record === undefined) return;
    if (record !== running.undecided) decide();
    record.settled = true;
    if (record.kind === 'await') return;

    if (record.waitsOn) ruleOut(record);
    const wasResolvedByHand = record.kind === 'root' || record.kind === 'bare';
    if (wasResolvedByHand && running.actor?.detail?.keepers && (record.subscribed || running.actor.owner === record)) {
      offerGuards(record);
    }
    record.waitsOn = record.owner = record.scope = undefined;
    // A library may settle a request before its adapter has seen who subscribed.
    if (running.isolation === 0) record.subscriber = undefined;
    if (record.detail) settleDetail(promise, record);
  } catch (error) {
    fail(error);
  }
}

function settleDetail(promise: Promise<unknown>, record: PromiseRecord): void {
  const detail = record.detail!;
  if (record.kind === 'bare' && detail.site) noteResolved(record);
  detail.claim?.promiseSettled(promise);
  if (detail.turn) pass(detail.turn, record);
  if (detail.keepers) finish(promise, record, settled);
  detail.site = detail.timer = detail.inputs = detail.claim = detail.explainedBy = undefined;
  detail.resolver = detail.turn = detail.doubtedBy = undefined;
}

/** An adapter knows that the thenable now running passes its own promise on, as a query builder does. */
export function trustThenable(): void {
  if (running.adopter) running.adopterSteps = -(2 ** 30);
}
