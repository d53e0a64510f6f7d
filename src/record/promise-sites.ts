/**
 * What the stack says of a promise. The frame that makes one tells exactly what kind it is and which function it belongs
 * to. A look costs as much as a hundred awaits, so there is a budget: a small one unless `tracing.lines` is on.
 */
import {
  type CallSite,
  captureFrames,
  isPrograms,
  isTopLevel,
  type Place,
  siteOf,
  type StackFrame,
} from '../core/call-site.js';
import { now } from '../core/clock.js';
import { currentOwner } from '../core/entries.js';
import { timeServed, TokenBucket } from '../core/site-budget.js';
import { tracing } from '../core/tracing.js';
import { modules, topCandidate } from './awaits.js';
import { claimsIn } from './held.js';
import { type Claim, detailOf, type Made, type PromiseRecord } from './records.js';
import { running } from './running.js';

type Hook = (...args: never[]) => unknown;

/** With other promise hooks on, Node puts a frame of its own above the program's. */
const NEAR = 3;
const FAR = 14;
const MAX_NESTED_EXECUTORS = 8;
const SUBSCRIBERS = new Set(['then', 'catch', 'finally', 'all', 'allSettled', 'any', 'race']);
/** Reading the clock would cost a promise without a line more than all the rest. */
const LOOKS_PER_READING = 16;
/** About 20 ms of frames. */
const QUIET_BURST = 5000;

/** Each gives its looks in runs, since scattered lines explain little. */
export const budgets = {
  /** Past the burst, a program that does little but make promises pays about a twentieth. */
  lines: new TokenBucket(40_000, 5, 500),
  /** Code that holds something has a share of its own, since only it can close a cycle. */
  holding: new TokenBucket(1000, 0.1, 32),
  other: new TokenBucket(1000, 0.05, 32),
  topLevel: new TokenBucket(200, 0.01, 32),
  /** To tell `then` from `await`, at under 1% of a core. */
  steps: new TokenBucket(QUIET_BURST, 2),
};

/** The latest promises of `new Promise`, whose executors may not have returned. */
const executors: PromiseRecord[] = [];
/** The first place in each function that has made a promise. An async function makes its own before any other. */
const firstPlaces = new WeakMap<Place['start'], Place>();
let asked = 0;
let time = 0;

/** For a test, which must not lack lines because of those before it. */
export function grantStacks(count: number): void {
  for (const budget of [budgets.lines, budgets.holding, budgets.other]) budget.topUp(count);
}

/** For a promise with no parent: tells an async function from `new Promise`. */
export function classify(record: PromiseRecord, promise: object, hook: Hook): void {
  if (!maySpend()) return;
  const raws = framesAbove(NEAR, hook);
  const maker = placeOf(raws[0]);
  const builtin = maker?.whose === 'engine' ? maker.frame.function : undefined;
  record.site = siteOf(raws);
  if (builtin === 'Promise' || builtin === 'withResolvers') {
    record.kind = 'bare';
    if (tracing.lines) noteExecutor(record, promise, framesAbove(FAR, hook));
    return;
  }
  if (raws.length > 0 && (builtin === undefined || builtin === 'next')) record.kind = 'function';
  if (!tracing.lines || !maker) return;
  detailOf(record).maker = maker;
  if (!builtin && isPastEntry(maker)) record.kind = 'bare';
}

/** For when `Symbol.species` is not patched. Undefined if there is no budget to tell, unless it `must`. */
export function isMadeByThen(hook: Hook, must: boolean): boolean | undefined {
  if (!must && !maySpend()) return undefined;
  const [maker] = framesAbove(2, hook);
  return maker !== undefined && !maker.getFileName() && maker.getFunctionName() === 'then';
}

/** Counts one step. False, once, each time that they have come too fast to take a frame of each. */
export function isQuiet(): boolean {
  if (budgets.steps.take(coarseTime())) return true;
  budgets.steps.topUp(QUIET_BURST);
  return false;
}

/** For an `await` of a promise that is pending. False if it has been left without a line. */
export function locateAwait(step: PromiseRecord, hook: Hook): boolean {
  if (!mayBeTopLevel(step) && !maySpend()) return false;
  const raws = framesAbove(NEAR, hook);
  step.site = siteOf(raws);
  if (tracing.lines) noteWait(step, placeOf(raws[0]));
  return true;
}

/** The same for a `then`, which has a line only with `tracing.lines`. The inputs of one combinator share theirs. */
export function locateThen(step: PromiseRecord, combined: PromiseRecord | undefined, hook: Hook): boolean {
  const sibling = combined?.detail!.inputs?.at(-1);
  if (sibling?.detail?.wait) {
    step.site = sibling.site;
    detailOf(step).wait = sibling.detail.wait;
    return true;
  }
  if (!maySpend()) return false;
  const raws = framesAbove(FAR, hook);
  const site = siteOf(raws);
  if (!running.adopter) step.site = site;
  if (!running.adopter && !combined && isOnlyOurs(raws)) return true;
  noteWait(step, callerOf(raws));
  // A `then` that an executor calls is what settles its promise.
  const executor = combined ? undefined : executorOn(site);
  if (!executor) return true;
  executor.made.through = step;
  step.detail!.settles = executor.record;
  return true;
}

/** A query builder runs only once it is awaited, with no line of the user's on the stack. It may be about to close a cycle. */
export function locateAwaitOfThenable(step: PromiseRecord, hook: Hook): void {
  if (running.held && claimsIn(running.held).some(isOfFullResource)) step.site ??= siteOf(framesAbove(NEAR, hook));
}

/** The promise whose executor is innermost on the stack of `site`, and how many frames lie inside it. */
export function executorOn({
  places = [],
}: CallSite): { record: PromiseRecord; made: Made; depth: number } | undefined {
  const depth = executors.length > 0 ? places.findIndex(isPromiseConstructor) : -1;
  const record = depth < 0 ? undefined : executors.findLast(({ site }) => site!.places![1] === places[depth + 1]);
  const made = record?.detail!.made;
  return made && { record, made, depth };
}

export function mayBeInExecutor(): boolean {
  return executors.length > 0;
}

/** Somebody has the promise, so its executor has returned. With no promise, they all have. */
export function executorEnded(record?: PromiseRecord): void {
  if (executors.length === 0) return;
  if (!record) executors.length = 0;
  else if (executors.includes(record)) executors.splice(executors.indexOf(record), 1);
}

function noteExecutor(record: PromiseRecord, promise: object, raws: NodeJS.CallSite[]): void {
  const { places = [] } = (record.site = siteOf(raws));
  detailOf(record).made = { promise: new WeakRef(promise), isOurs: raws.length > 1 && !placeOf(raws[1]) };
  if (places[1] && isPromiseConstructor(places[0]!) && executors.push(record) > MAX_NESTED_EXECUTORS) executors.shift();
}

function noteWait(step: PromiseRecord, place: Place | undefined): void {
  detailOf(step).wait = { place, line: lineOf(place), since: now(), owner: currentOwner() };
}

function lineOf(place: Place | undefined): StackFrame | undefined {
  return place && isPrograms(place) && !place.isAsync ? place.frame : undefined;
}

/** A promise of native code's, such as that of `import()`, shows its caller's frame, and must not pass for that caller's own. */
function isPastEntry(place: Place): boolean {
  // A function may start where its file does, but would then have a name.
  if (isTopLevel(place) && !place.frame.function) return place.position > 0;
  const first = firstPlaces.get(place.start);
  if (first && first.position < place.position) return true;
  firstPlaces.set(place.start, place);
  return false;
}

function maySpend(): boolean {
  if (tracing.lines) return budgets.lines.take(coarseTime());
  return (running.held ? budgets.holding : budgets.other).takeUnlessCrowded(coarseTime());
}

function coarseTime(): number {
  return asked++ % LOOKS_PER_READING === 0 ? (time = timeServed()) : time;
}

/** No function that the hooks have seen could have made this `await`. */
function mayBeTopLevel({ parent }: PromiseRecord): boolean {
  const { actor } = running;
  if (actor !== undefined && (actor.credit !== 'none' || !running.inJob) && !modules.has(actor)) return false;
  const top = topCandidate();
  return (top === undefined || (top === parent && top.isFirst)) && running.depth === 0 && budgets.topLevel.take(time);
}

function framesAbove(depth: number, hook: Hook): NodeJS.CallSite[] {
  const raws = captureFrames(depth, hook);
  return raws[0]?.getFileName() === 'node:internal/promise_hooks' ? raws.slice(1) : raws;
}

/** Our own frames have none. */
function placeOf(raw: NodeJS.CallSite | undefined): Place | undefined {
  return raw && siteOf([raw]).places?.[0];
}

/** Whoever called `then` or a combinator, looking through our wrappers of those. */
function callerOf(raws: readonly NodeJS.CallSite[]): Place | undefined {
  const isWrapper = (raw: NodeJS.CallSite): boolean => !placeOf(raw) && SUBSCRIBERS.has(raw.getFunctionName()!);
  return placeOf(raws.find((raw) => raw.getFileName() && !isWrapper(raw)));
}

/** More of our frames than any wrapper of ours adds. */
function isOnlyOurs(raws: readonly NodeJS.CallSite[]): boolean {
  const callers = raws.filter((raw) => raw.getFileName()).slice(0, 3);
  return callers.length === 3 && siteOf(callers).places?.length === 0;
}

function isPromiseConstructor({ whose, frame, isAsync }: Place): boolean {
  return whose === 'engine' && !isAsync && frame.function === 'Promise';
}

function isOfFullResource({ resource }: Claim): boolean {
  return resource.holders.size >= resource.capacity();
}
