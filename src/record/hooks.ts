/** Builds the await graph from V8's promise hooks. These run for every promise, so they do as little as they can. */
import { warnOnce } from '../core/faults.js';
import { dropOldest, mostWaits } from '../core/site-budget.js';
import { tracing } from '../core/tracing.js';
import { addCandidate, decide, disown, endJob, handOut, resume, suspendNamed, topCandidate } from './awaits.js';
import { catchUp } from './context.js';
import { deliver, offerGuards } from './guards.js';
import { noteHelper } from './hand-offs.js';
import { trim } from './held.js';
import { combination, seen } from './language.js';
import { finish, learnOutcome } from './outcomes.js';
import { classify, locateAwaitOfThenable, locateStep } from './promise-sites.js';
import { detailOf, PromiseRecord } from './records.js';
import { forgetJob, noteMade, noteResolved, noteSubscribed } from './resolvers.js';
import { forgetCalls, running } from './running.js';
import { ensureRecord, recordOf, stamp } from './stamps.js';

const NativePromise = (async () => {})().constructor;

export const hooks = { on: false, failed: false };
/** Under `trace: all`: every `await` and `then` on a pending promise that has yet to run, oldest first. */
export const openSteps = new Set<PromiseRecord>();
/** The `Promise.prototype` of each other realm that is watched. Elsewhere, `then` cannot be told from `await`. */
export const otherRealms = new WeakSet<object>();

/** The subscriber that the last step replaced, in case that turns out to be none. */
let displaced: PromiseRecord | undefined;
/** What `init` and `settled` have caught. They may run with the stack full, when even a call to report it would throw. */
const faults: { error: unknown; unsettled: Promise<unknown> | undefined }[] = [];
let stopHooks: (() => void) | undefined;

export function startHooks(): void {
  if (hooks.on || hooks.failed) return;
  // To compile a function takes far more stack than to run it, and an overflow at that point would end the process.
  init(Object.create(null), undefined);
  settled(Object.create(null));
  stopHooks = process
    .getBuiltinModule('node:v8')
    .promiseHooks.createHook({ init, before, after, settled }) as () => void;
  hooks.on = true;
}

export function pauseHooks(): void {
  hooks.on = false;
  stopHooks?.();
  stopHooks = undefined;
  endJob();
  openSteps.clear();
}

/** An error in a hook would end the process, and a graph with a hole in it could raise a false alarm. */
export function fail(error: unknown): void {
  hooks.failed = true;
  hooks.on = false;
  stopHooks?.();
  warnOnce('promises are no longer watched', error);
}

/** A promise that was made with the stack full is merely unknown, like one that is older than the hooks. */
export function recover(): void {
  for (const { error, unsettled } of faults.splice(0)) {
    if (!(error instanceof RangeError)) return fail(error);
    if (unsettled) settled(unsettled);
  }
}

function init(promise: Promise<unknown>, parent: Promise<unknown> | undefined): void {
  const isThen = seen.species;
  seen.species = false;
  try {
    if (running.isUnrecorded || !(promise instanceof NativePromise || isOfOtherRealm(promise))) return;
    if (running.adopter) running.adopterSteps++;
    if (parent === undefined) return initRoot(promise, isThen);
    let source = recordOf(parent);
    if (source !== undefined && source === running.undecided) return initAwaitOfValue(promise, source);
    catchUp();
    if (source === undefined) {
      source = ensureRecord(parent, running.unbound);
      running.unbound = undefined;
    }
    const step = stamp(promise, new PromiseRecord(isThen ? 'derived' : 'await', source, running.held));
    displaced = source.subscriber;
    if (!source.settled) notePending(step, source);
    else if (source.detail?.holders) learnOutcome(parent, source);
    if (isThen) initThen(step, source);
    else running.undecided = step;
  } catch (error) {
    faults[faults.length] = { error, unsettled: undefined };
  }
}

function isOfOtherRealm(promise: object): boolean {
  let link = Object.getPrototypeOf(promise);
  while (link && !otherRealms.has(link)) link = Object.getPrototypeOf(link);
  return link !== null;
}

function initRoot(promise: Promise<unknown>, isSubclassThen: boolean): void {
  catchUp();
  const record = stamp(promise, new PromiseRecord(isSubclassThen ? 'bare' : 'root', undefined, running.held));
  const call = combination.value;
  if (call !== undefined && call.result === undefined) {
    record.kind = call.kind;
    detailOf(record).inputs = [];
    call.result = record;
  } else if (!isSubclassThen) {
    classify(record, init);
    if (record.site && tracing.all) noteMade(record);
    addCandidate(record);
  }
}

function notePending(step: PromiseRecord, source: PromiseRecord): void {
  if (displaced?.kind !== 'await') source.subscriber = step;
  locateStep(step, init);
  if (!tracing.all) return;
  if (source.detail?.resolver) noteSubscribed(source);
  open(step);
}

function open(step: PromiseRecord): void {
  if (openSteps.add(step).size > mostWaits()) dropOldest(openSteps);
}

/** To await what is not a promise, V8 wraps it in a promise whose parent is the function's own. */
function initAwaitOfValue(promise: Promise<unknown>, wrapper: PromiseRecord): void {
  const owner = wrapper.parent!;
  running.undecided = wrapper.parent = undefined;
  if (owner.subscriber === wrapper) owner.subscriber = displaced;
  wrapper.kind = 'bare';
  wrapper.subscribed = true;
  const step = stamp(promise, new PromiseRecord('await', wrapper, running.held));
  step.site = wrapper.site;
  const wasOpen = openSteps.size > 0 && openSteps.delete(wrapper);
  if (!wrapper.settled) {
    wrapper.subscriber = step;
    locateAwaitOfThenable(step, init);
    if (wasOpen) open(step);
  }
  suspendNamed(owner, step);
}

function initThen(step: PromiseRecord, source: PromiseRecord): void {
  source.subscribed = true;
  handOut(source);
  if (running.inLibrary && source.detail?.claim?.form === 'guard') detailOf(step).isLibrarys = true;
  const combined = combination.value?.result;
  if (combined) {
    step.owner = combined;
    step.exact = true;
    combined.detail!.inputs?.push(step);
    return;
  }
  // Inside `new Promise`, a `then` is usually what resolves it.
  const owner = running.adopter ?? topCandidate();
  if (owner && (running.adopter || owner.kind !== 'function')) {
    step.owner = owner;
    owner.waitsOn = step;
  }
  if (step.held && !running.adopter) noteHelper(step.held, step);
}

function before(promise: Promise<unknown>): void {
  try {
    if (faults.length > 0) recover();
    decide();
    if (running.depth > 0 || running.isUnrecorded || combination.value) forgetCalls();
    else running.clear();
    running.inJob = true;
    const record = recordOf(promise);
    if (record === undefined) return;
    const source = record.parent;
    if (source === undefined) return beginAdopting(record);
    running.held = trim(record.held);
    record.parent = undefined;
    const actor = record.kind === 'await' ? resume(record) : (running.actor = record);
    if (actor.detail?.holders) for (const holder of actor.detail.holders) holder.hasWaited = true;
    if (source.detail?.holders) deliver(source.detail.holders, record, actor);
    actor.held = running.held;
    if (openSteps.size > 0) openSteps.delete(record);
  } catch (error) {
    fail(error);
  }
}

/** The promise was resolved with a thenable, whose `then` this job calls. */
function beginAdopting(record: PromiseRecord): void {
  if (record.waitsOn) disown(record);
  record.waitsOn = record.rival = undefined;
  record.credit = 'adopting';
  running.held = trim(record.held);
  running.adopter = record;
  running.adopterSteps = 0;
}

function after(): void {
  try {
    const step = running.adopter?.waitsOn;
    if (step?.kind === 'derived' && running.adopterSteps <= 1) step.exact = true;
    endJob();
    forgetJob();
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

    if (record.waitsOn) disown(record);
    const { actor } = running;
    const isByHand = record !== actor && (record.kind === 'root' || record.kind === 'bare');
    if (isByHand && actor?.detail?.holders && (record.subscribed || actor.owner === record)) offerGuards(record, actor);
    record.waitsOn = record.owner = record.held = record.rival = undefined;
    // A library may settle a request before its adapter has seen who subscribed.
    if (running.depth === 0) record.subscriber = undefined;
    if (record.detail) settleDetail(promise, record);
  } catch (error) {
    faults[faults.length] = { error, unsettled: promise };
  }
}

function settleDetail(promise: Promise<unknown>, record: PromiseRecord): void {
  const detail = record.detail!;
  if (detail.resolver) noteResolved(record);
  // The losers of a race may never settle, as with a time-out that is cleared.
  if (detail.inputs && openSteps.size > 0) for (const step of detail.inputs) openSteps.delete(step);
  detail.claim?.promiseSettled();
  detail.jobOf?.jobSettled();
  if (detail.holders) finish(promise, record, settled);
  detail.timer = detail.inputs = detail.claim = detail.jobOf = detail.needs = detail.resolver = undefined;
}
