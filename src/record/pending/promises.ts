/**
 * Fills the record of who waits for whom from V8's promise hooks. The frame that makes a promise says exactly what kind it is,
 * so nothing of the language is patched, and turning the hooks off leaves no trace.
 */
import {
  captureFrames,
  isSameFunction,
  isTopLevel,
  type Place,
  siteOf,
  type StackFrame,
} from '../../core/call-site.js';
import { now } from '../../core/clock.js';
import { contained, warnOnce } from '../../core/faults.js';
import { TokenBucket } from '../../core/site-budget.js';
import { elapsed } from '../../core/timers.js';
import { awaits, stopWaiting, Waiter, waitFor } from './awaits.js';
import { executorBegan, executorEnded, executorOn, forgetExecutors } from './executors.js';
import { noteUnrecorded } from './late.js';
import { noteLibraryCall } from './library-calls.js';
import { isPrograms, nodeFunctionAt, programFrames } from './origin.js';
import { Resumption, stamp, stampOf, waiterOf } from './stamp.js';
import type { Undo } from './switch.js';

/** One more than is needed, for the frame that Node adds when it has several hooks to call. */
const SHALLOW = 2;
const DEEP = 14;
const MAX_STARTING = 64;
const COMBINATORS = new Set(['all', 'allSettled', 'any', 'race']);
const SUBSCRIBERS = new Set([...COMBINATORS, 'then', 'catch', 'finally']);
const GENERATOR_STEPS = new Set(['next', 'return', 'throw']);
/** A promise costs about 10 µs. Past the burst, a program that does little but make promises pays about a twentieth. */
const budget = new TokenBucket(40_000, 5);
const REST_MS = 100;
let restsUntil = 0;
let fault: unknown;

/** The async functions of this job that have neither awaited nor finished. Ours, and a generator's steps, have no place. */
let starting: { waiter: Waiter; place: Place | undefined }[] = [];
/** The function that this job has resumed. */
let resumed: Waiter | undefined;
/** The promise that this job resolves with a thenable. */
let adopter: Waiter | undefined;
let combinator: Waiter | undefined;
/** The one before, in case `combinator` turns out to be its wrapping of an input that is not a promise. */
let outerCombinator: Waiter | undefined;
/** The last await, which the next promise may show to have been the wrapping of something that is not a promise. */
let lastAwait: Resumption | undefined;

export function recordPromises(): Undo[] {
  settled(Object.create(null));
  const place = 'An await could not be recorded';
  const hooks = { init, before: contained(place, before), after: contained(place, after), settled };
  const stop = process.getBuiltinModule('node:v8').promiseHooks.createHook(hooks) as Undo;
  const forget = (): void => {
    after();
    // Without the hooks, nothing would ever say that these had ended.
    awaits.waiting.clear();
    awaits.generation++;
  };
  return [forget, stop];
}

function init(promise: Promise<unknown>, parent: Promise<unknown> | undefined): void {
  try {
    const wrapped = lastAwait;
    lastAwait = undefined;
    if (wrapped && parent && stampOf(parent) === wrapped) return initAwaitOfValue(promise, parent, wrapped);
    if (!mayRecord()) return initUnrecorded(parent);
    const [raw] = framesAbove(SHALLOW);
    const place = raw && placeOf(raw);
    const builtin = place?.whose === 'engine' ? (place.frame.function ?? '') : undefined;
    if (!parent) initRoot(promise, place, builtin);
    else if (builtin === 'then') initThen(promise, waiterOf(parent));
    else initAwait(promise, waiterOf(parent), place, builtin !== undefined || !raw);
  } catch (error) {
    // The stack may be full, and a call would then throw.
    fault = error;
  }
}

/** Resting for a while leaves whole stretches recorded, where taking each token as it came would leave only scraps. */
function mayRecord(): boolean {
  const time = elapsed();
  if (time < restsUntil) return false;
  if (budget.take(time)) return true;
  restsUntil = time + REST_MS;
  return false;
}

function initRoot(promise: Promise<unknown>, place: Place | undefined, builtin: string | undefined): void {
  if (builtin === 'Promise' || builtin === 'withResolvers') {
    const raws = framesAbove(DEEP);
    const site = siteOf(raws);
    // One of ours stands for something else, such as a task, and has no line of its own.
    const isOurs = raws[1] !== undefined && !placeOf(raws[1]);
    const waiter = stamp(promise, new Waiter('new', isOurs ? [] : programFrames(site)));
    waiter.promise = new WeakRef(promise);
    waiter.api = isOurs ? undefined : nodeFunctionAt(site);
    noteLibraryCall(site);
    executorBegan(waiter, site.places ?? []);
  } else if (builtin === undefined || GENERATOR_STEPS.has(builtin)) {
    const waiter = stamp(promise, new Waiter('function', place && isPrograms(place) ? [place.frame] : []));
    waiter.entry = place;
    waiter.mayBeNative = place !== undefined;
    if (place && !builtin && isPastEntry(place)) return;
    if (starting.push({ waiter, place: builtin ? undefined : place }) > MAX_STARTING) starting.shift();
  } else {
    const waiter = stamp(promise, new Waiter('link', []));
    waiter.entry = place;
    waiter.mayBeNative = true;
    if (COMBINATORS.has(builtin)) [outerCombinator, combinator] = [combinator, waiter];
  }
}

/** A promise of native code's, such as that of `import()`, shows its caller's frame, and must not pass for that caller's own. */
function isPastEntry(place: Place): boolean {
  const isOfFunction = (known: Place | undefined): boolean => isSameFunction(known, place);
  const entry = starting.findLast((each) => isOfFunction(each.place))?.place ?? resumed?.entry;
  // A function may start where its file does, but would then have a name.
  return isOfFunction(entry) ? entry !== place : isTopLevel(place) && !place.frame.function;
}

/** `isGenerators` for the awaits that the engine itself makes, at a `yield` or a `return`. */
function initAwait(promise: Promise<unknown>, source: Waiter, place: Place | undefined, isGenerators: boolean): void {
  const waiter = functionAt(place, isGenerators);
  waitFor(waiter, source, place && isPrograms(place) ? place.frame : undefined, now());
  executorEnded(source);
  lastAwait = stamp(promise, new Resumption(waiter));
}

/** Which of the functions that are running in this job is the one at `place`. */
function functionAt(place: Place | undefined, isGenerators: boolean): Waiter {
  const takeStarting = (isIt: (known: Place | undefined) => boolean): Waiter | undefined => {
    const index = starting.findLastIndex((each) => isIt(each.place));
    // Those that began after it have returned.
    return index < 0 ? undefined : starting.splice(index)[0]!.waiter;
  };
  let waiter = takeStarting((known) => isSameFunction(known, place));
  if (
    !waiter &&
    resumed &&
    !resumed.isSettled &&
    (isGenerators || resumed.place === place || isSameFunction(resumed.place, place))
  ) {
    [waiter, resumed] = [resumed, undefined];
  }
  waiter ??= takeStarting((known) => !known);
  // It began before the hooks did, or is a module.
  waiter ??= new Waiter('function', []);
  waiter.place ??= place;
  return waiter;
}

/** To await what is not a promise, V8 first wraps it in one, whose parent is the function's own. */
function initAwaitOfValue(
  promise: Promise<unknown>,
  wrapper: Promise<unknown>,
  { waiter, isSettled }: Resumption,
): void {
  const source = stamp(wrapper, new Waiter('link', []));
  source.isSettled = isSettled;
  waiter.sources = [source];
  stamp(promise, new Resumption(waiter));
}

function initThen(promise: Promise<unknown>, source: Waiter): void {
  const raws = framesAbove(DEEP);
  const { places = [] } = siteOf(raws);
  const at = callerOf(raws);
  executorEnded(source);
  if (places[1]?.whose === 'engine' && !places[1].isAsync && COMBINATORS.has(places[1].frame.function!)) {
    if (source === combinator) combinator = outerCombinator;
    if (combinator) waitFor(combinator, source, at, now(), true);
  } else if (adopter || !isOnlyOurs(raws)) {
    const waiter = stamp(promise, new Waiter('link', []));
    waitFor(waiter, source, at, now());
    // A `then` that a thenable or an executor calls is what settles its promise.
    const settles = executorOn(places)?.waiter ?? adopter;
    if (settles) waitFor(settles, waiter, settles.kind === 'function' ? settles.made[0] : settles.at, now());
  }
}

function initUnrecorded(parent: Promise<unknown> | undefined): void {
  // Any of them may be the one that has just awaited.
  for (const { waiter } of starting) waiter.mayBeNative = false;
  if (combinator) combinator.mayBeNative = false;
  starting = [];
  resumed = adopter = combinator = undefined;
  if (parent) noteUnrecorded(parent);
}

function before(promise: Promise<unknown>): void {
  if (fault && !(fault instanceof RangeError)) warnOnce('An await could not be recorded', fault);
  fault = undefined;
  after();
  const mark = stampOf(promise);
  if (!mark) return;
  if (mark instanceof Resumption) return stopWaiting((resumed = mark.waiter));
  // A promise has a job of its own to run its handler, and another to call a thenable's `then`.
  if (mark.kind === 'link' && mark.sources && !mark.hasRun) mark.hasRun = true;
  else (adopter = mark).hasThenable = true;
  stopWaiting(mark);
}

function after(): void {
  if (starting.length > 0) starting = [];
  resumed = adopter = combinator = lastAwait = undefined;
  forgetExecutors();
}

function settled(promise: Promise<unknown>): void {
  try {
    const mark = stampOf(promise);
    if (mark instanceof Resumption) mark.isSettled = true;
    if (!(mark instanceof Waiter)) return;
    mark.finish();
    if (starting.at(-1)?.waiter === mark) starting.pop();
  } catch (error) {
    fault = error;
  }
}

function framesAbove(depth: number): NodeJS.CallSite[] {
  const raws = captureFrames(depth, init);
  return raws[0]?.getFileName() === 'node:internal/promise_hooks' ? raws.slice(1) : raws;
}

/** Our own frames have none. */
function placeOf(raw: NodeJS.CallSite): Place | undefined {
  return siteOf([raw]).places?.[0];
}

/** The line of the program's that called `then` or a combinator, unless Node or we did so on its behalf. */
function callerOf(raws: readonly NodeJS.CallSite[]): StackFrame | undefined {
  const isWrapper = (raw: NodeJS.CallSite): boolean => !placeOf(raw) && SUBSCRIBERS.has(raw.getFunctionName()!);
  const caller = raws.find((raw) => raw.getFileName() && !isWrapper(raw));
  const place = caller && placeOf(caller);
  return place && isPrograms(place) && !place.isAsync ? place.frame : undefined;
}

/** More of our frames than any wrapper of ours adds. */
function isOnlyOurs(raws: readonly NodeJS.CallSite[]): boolean {
  const callers = raws.filter((raw) => raw.getFileName()).slice(0, 3);
  return callers.length === 3 && siteOf(callers).places?.length === 0;
}
