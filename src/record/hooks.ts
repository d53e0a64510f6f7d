/** The one promise hook, which builds the await graph. It runs for every promise, so it does as little as it can. */
import { warnOnce } from '../core/faults.js';
import { onDemand, type Undo } from '../core/patch.js';
import { dropOldest, mostWaits } from '../core/site-budget.js';
import { tracing } from '../core/tracing.js';
import { addCandidate, decide, disown, endJob, handOut, resume, suspendNamed, topCandidate } from './awaits.js';
import { catchUp } from './context.js';
import { deliver, offerGuards } from './guards.js';
import { noteHelper } from './hand-offs.js';
import { trim } from './held.js';
import { combination, species } from './language.js';
import { gaps, noteUnlocated } from './late-awaits.js';
import { noteLibraryCall } from './origins.js';
import { finish, learnOutcome } from './outcomes.js';
import {
  classify,
  executorEnded,
  isMadeByThen,
  isQuiet,
  locateAwait,
  locateAwaitOfThenable,
  locateThen,
} from './promise-sites.js';
import { detailOf, PromiseRecord } from './records.js';
import { forgetJob, noteMade, noteResolved, noteSubscribed } from './resolvers.js';
import { forgetCalls, running } from './running.js';
import { ensureRecord, recordOf, stamp } from './stamps.js';

const NativePromise = (async () => {})().constructor;
/**
 * When there are several hooks, as with AsyncLocalStorage, Node 20 ends the process if the stack overflows on the way into
 * one. So a long run of promises checks now and then that there is room, by passing this many arguments.
 */
const PROMISES_PER_CHECK = Number.parseInt(process.versions.node) > 20 ? Infinity : 64;
const ROOM_IN_ARGUMENTS = 12_000;

export const hooks = {
  /** Claims may rely on the graph. `dump --trace` can run the hook without that. */
  on: false,
  failed: false,
  /** It has never rested and never will, so a claim need not be ready to do without it. */
  isLasting: false,
  /** How often it has been turned off under jobs. What a claim learnt from it before that is out of date. */
  rests: 0,
  /** Called when promises are made too fast to take a frame of each. */
  onBusy: undefined as (() => void) | undefined,
};
/** With `tracing.lines`: every `await` and `then` on a pending promise that has yet to run, oldest first. */
export const openSteps = new Set<PromiseRecord>();
/** The `Promise.prototype` of each other realm that is watched. Elsewhere, `then` cannot be told from `await`. */
export const otherRealms = new WeakSet<object>();

/** The subscriber that the last step replaced, in case that turns out to be none. */
let displaced: PromiseRecord | undefined;
let isFollowingClaims = false;
let madeInJob = 0;
let filler: unknown[] | undefined;
/** What `init` or `settled` has caught. They may run with the stack full, when even a call to report it would throw. */
let fault: unknown;
/** Each is there while its half of the hook is installed. */
let stopJobHooks: Undo | undefined;
let stopPromiseHooks: Undo | undefined;

/** Runs the hook until the returned function is called. */
export const runHook = onDemand(() => {
  if (hooks.failed) return [];
  // To compile a function takes far more stack than to run it, and an overflow at that point would end the process.
  init(Object.create(null), undefined);
  settled(Object.create(null));
  stopJobHooks = createHook({ before, after });
  seePromises(true);
  return [uninstall, endJob];
});

/** The same, and claims rely on it meanwhile. */
export const followClaims = onDemand(() => {
  isFollowingClaims = true;
  const stop = runHook();
  hooks.on = stopPromiseHooks !== undefined;
  return [() => void (hooks.on = isFollowingClaims = false), stop];
});

/** An error in a hook would end the process, and a graph with a hole in it could raise a false alarm. */
export function fail(error: unknown): void {
  hooks.failed = true;
  uninstall();
  warnOnce('promises are no longer watched', error);
}

function uninstall(): void {
  seePromises(false);
  stopJobHooks?.();
  stopJobHooks = undefined;
}

function seePromises(isWanted: boolean): void {
  stopPromiseHooks?.();
  stopPromiseHooks = isWanted ? createHook({ init, settled }) : undefined;
  hooks.on = isWanted && isFollowingClaims;
}

function createHook(callbacks: import('node:v8').HookCallbacks): Undo {
  return process.getBuiltinModule('node:v8').promiseHooks.createHook(callbacks) as Undo;
}

/** Near the end of the stack, the hook steps aside until the next job. What it misses is like what is older than it. */
function checkForRoom(): void {
  madeInJob = 0;
  try {
    Reflect.apply(Function.prototype, undefined, (filler ??= Array(ROOM_IN_ARGUMENTS)));
  } catch {
    seePromises(false);
    running.top = running.actor = undefined;
  }
}

function init(promise: Promise<unknown>, parent: Promise<unknown> | undefined): void {
  const hasAskedForSpecies = species.wasAskedFor;
  species.wasAskedFor = false;
  try {
    if (running.isUnrecorded || !(promise instanceof NativePromise || isOfOtherRealm(promise))) return;
    if (running.adopter) running.adopterSteps++;
    if (parent === undefined) initRoot(promise, hasAskedForSpecies);
    else initStep(promise, parent, hasAskedForSpecies);
    if (++madeInJob > PROMISES_PER_CHECK) checkForRoom();
  } catch (error) {
    fault = error;
  }
}

function initStep(promise: Promise<unknown>, parent: Promise<unknown>, hasAskedForSpecies: boolean): void {
  let source = recordOf(parent);
  if (source !== undefined && source === running.undecided) return initAwaitOfValue(promise, source);
  catchUp();
  const isThen = species.isWatched ? hasAskedForSpecies : isMadeByThen(init, hooks.on);
  if (isThen === undefined) {
    // Any of them may be the one that has just awaited.
    running.top = running.actor = undefined;
    return noteUnlocated(parent);
  }
  if (source === undefined) {
    source = ensureRecord(parent, running.unbound);
    running.unbound = undefined;
  }
  const step = stamp(promise, new PromiseRecord(isThen ? 'derived' : 'await', source, running.held));
  displaced = source.subscriber;
  if (!source.settled) notePending(step, source, parent);
  else if (source.detail?.holders) learnOutcome(parent, source);
  if (isThen) initThen(step, source);
  else running.undecided = step;
  if (hooks.onBusy && !isQuiet()) hooks.onBusy();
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
    classify(record, promise, init);
    if (record.detail?.made) noteLibraryCall(record.site!);
    if (record.site && tracing.all) noteMade(record);
    addCandidate(record);
  }
}

function notePending(step: PromiseRecord, source: PromiseRecord, parent: object): void {
  if (displaced?.kind !== 'await') source.subscriber = step;
  if (!tracing.lines) return void (step.kind === 'await' && locateAwait(step, init));
  executorEnded(source);
  const isLocated = step.kind === 'await' ? locateAwait(step, init) : locateThen(step, combination.value?.result, init);
  if (!isLocated) noteUnlocated(parent);
  if (source.detail?.resolver) noteSubscribed(source);
  open(step);
}

function open(step: PromiseRecord): void {
  if (openSteps.add(step).size > mostWaits()) gaps.dropped += dropOldest(openSteps);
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
  step.detail = wrapper.detail;
  wrapper.detail = undefined;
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
    // A promise that was made with the stack full is merely unknown.
    if (fault !== undefined && !(fault instanceof RangeError)) return fail(fault);
    if (stopPromiseHooks === undefined) seePromises(true);
    fault = undefined;
    madeInJob = 0;
    decide();
    if (running.depth > 0 || running.isUnrecorded || combination.value) forgetCalls();
    else running.clear();
    running.inJob = true;
    const record = recordOf(promise);
    if (record === undefined) return;
    const source = record.parent;
    if (source === undefined) return beginAdopting(record);
    // The hook missed that, being off or out of stack.
    if (!source.settled) settle(source, undefined);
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
    executorEnded();
  } catch (error) {
    fail(error);
  }
}

function settled(promise: Promise<unknown>): void {
  try {
    const record = recordOf(promise);
    if (record !== undefined) settle(record, promise);
  } catch (error) {
    fault = error;
  }
}

function settle(record: PromiseRecord, promise: Promise<unknown> | undefined): void {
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
  if (record.detail) settleDetail(record, promise);
}

function settleDetail(record: PromiseRecord, promise: Promise<unknown> | undefined): void {
  const detail = record.detail!;
  if (detail.resolver) noteResolved(record);
  // The losers of a race may never settle, as with a time-out that is cleared.
  if (detail.inputs && openSteps.size > 0) for (const step of detail.inputs) openSteps.delete(step);
  detail.claim?.promiseSettled();
  detail.jobOf?.jobSettled();
  if (detail.holders && promise) finish(promise, record, settled);
  detail.timer = detail.inputs = detail.claim = detail.jobOf = detail.needs = detail.resolver = undefined;
  detail.settles = detail.made = detail.rounds = undefined;
}
