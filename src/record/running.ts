/**
 * Whose code is running, and whose `await` that was.
 *
 * V8 reports an `await` without its function. A function's first `await` belongs to the newest promise of this
 * synchronous run that has no parent and is not yet suspended, settled or handed out: the top candidate. With no
 * candidate, it belongs to the function that this job resumed.
 *
 * A `new Promise` that has not been handed out is a candidate too, and can take an `await` that is not its own. So
 * the next in line is kept as the `rival`, which drops out as soon as it awaits, settles or adopts a promise itself.
 */
import { executionAsyncId } from 'node:async_hooks';
import { noteHelper } from './hand-offs.js';
import { detailOf, PromiseRecord, type Timer } from './promise.js';
import type { Scope } from './scope.js';

const MAX_CANDIDATES = 1024;

class Running {
  scope: Scope | undefined = undefined;
  /** The function or `then` handler that this job runs. */
  actor: PromiseRecord | undefined = undefined;
  /** A rival of `actor` that has not dropped out. */
  rival: PromiseRecord | undefined = undefined;
  /** The promise that this job resolves with a thenable. */
  adopter: PromiseRecord | undefined = undefined;
  /** How many promises the thenable has made. One means that it is a native promise. */
  adopterSteps = 0;
  inJob = false;
  /** The last `await` of this job. */
  lastAwait: PromiseRecord | undefined = undefined;
  /** An `await`, or else the wrapper that V8 makes to await a value. Only the next event tells which. */
  undecided: PromiseRecord | undefined = undefined;
  /** A function older than the hooks, whose promise has yet to show up. */
  unbound: PromiseRecord | undefined = undefined;
  /** A timer that was set with no function known to be running. */
  strayTimer: Timer | undefined = undefined;
  readonly candidates: PromiseRecord[] = [];
  /** The awaits of this synchronous run that had a rival. */
  readonly contested: PromiseRecord[] = [];
  /** Candidates below this belong to the code around an `isolated` call. */
  floor = 0;
  isolation = 0;
  /** The promise being made is our own. */
  isUnrecorded = false;
  asyncId = 0;
}

export const running = new Running();

export function addCandidate(record: PromiseRecord): void {
  const { candidates } = running;
  topCandidate();
  if (candidates.length - running.floor >= MAX_CANDIDATES) candidates.splice(running.floor, MAX_CANDIDATES / 2);
  candidates.push(record);
}

/** The promise whose executor or async function is probably on the stack. */
export function topCandidate(): PromiseRecord | undefined {
  const { candidates } = running;
  while (candidates.length > running.floor) {
    const top = candidates[candidates.length - 1]!;
    if (!top.settled && !top.isOut && top.detail?.claim === undefined && top.detail?.timer !== 'own') return top;
    candidates.pop();
  }
  return undefined;
}

/** Brings `running` up to date, before anything reads it. */
export function catchUp(): void {
  decide();
  forgetEarlierCallback();
}

/** The top candidate, for code outside the hooks. */
export function promiseBeingMade(): PromiseRecord | undefined {
  catchUp();
  return topCandidate();
}

/** The function or handler whose code is most probably running. */
export function currentActor(): PromiseRecord | undefined {
  promiseBeingMade();
  const { candidates, floor } = running;
  for (let at = candidates.length - 1; at >= floor; at--) {
    const candidate = candidates[at]!;
    if (candidate.kind !== 'bare' && !candidate.settled && !candidate.isOut) return candidate;
  }
  return running.actor;
}

/** Something else has happened, so the undecided promise was an `await`. */
export function decide(): void {
  const step = running.undecided;
  if (!step) return;
  running.undecided = undefined;
  step.parent!.subscribed = step.parent!.isOut = true;
  let owner = topCandidate();
  for (; owner?.kind === 'bare'; owner = topCandidate()) running.candidates.pop();
  if (!owner) return suspend(resumedFunction() ?? unseenFunction(), step);

  running.candidates.pop();
  // Even a known function may have returned already.
  const rival = topCandidate();
  if (rival && (rival.kind === 'function' || (rival.kind === 'root' && owner.kind === 'root'))) {
    step.rival = rival;
    rival.waitsOn = step;
    if (owner.kind === 'root' && running.contested.length < MAX_CANDIDATES) running.contested.push(step);
  }
  start(owner);
  suspend(owner, step);
}

/** An `await` whose function V8 did name. */
export function suspendExactly(owner: PromiseRecord, step: PromiseRecord): void {
  const at = running.candidates.lastIndexOf(owner);
  if (at >= running.floor) running.candidates.length = at;
  if (at >= 0 || owner.kind !== 'function') start(owner);
  suspend(owner, step);
}

/** A function can neither finish nor return while it is suspended, so the `await` was its rival's. */
export function ruleOut(record: PromiseRecord): void {
  const step = record.waitsOn;
  if (step?.owner !== record || step.rival?.waitsOn !== step) return;
  step.owner = step.rival;
  step.rival = undefined;
  step.owner.kind = 'function';
  record.kind = 'bare';
}

export function beginJob(scope: Scope | undefined): void {
  clear();
  running.inJob = true;
  running.scope = scope;
}

/** Names the function that an `await` resumes. */
export function resume(step: PromiseRecord): PromiseRecord {
  let owner = step.owner!;
  const { rival } = step;
  if (owner.waitsOn === step) owner.waitsOn = undefined;
  if (rival?.waitsOn === step) {
    if (step.exact) {
      // It was running, and has not returned: so it awaited, and the other was no function.
      if (owner.detail?.guessed !== true) owner.kind = 'bare';
      owner = rival;
      owner.waitsOn = undefined;
    } else running.rival = rival;
  }
  step.owner = step.rival = undefined;
  return (running.actor = owner);
}

/** A function that neither awaited nor finished in its job either returned a promise or made the job's last `await`. */
export function endJob(): void {
  decide();
  const { lastAwait, actor, rival } = running;
  if (lastAwait) {
    const lost = rival && !rival.settled ? rival : actor?.kind === 'function' && isAdrift(actor) ? actor : undefined;
    if (lost && lost !== lastAwait.owner) {
      if (lastAwait.rival?.waitsOn === lastAwait) detailOf(lastAwait.owner!).doubtedBy = lastAwait.rival;
      else if (running.contested.length > 0) running.contested.push(lastAwait);
      lastAwait.rival = lost;
      lost.waitsOn = lastAwait;
      // Jobs run in order, so a return shows before this `await` resumes, unless that is already queued.
      lastAwait.exact = lost.kind === 'function' && (lost === rival || !lastAwait.parent!.settled);
    }
  }
  clear();
}

export type Context = Pick<Running, 'scope' | 'actor' | 'rival' | 'adopter' | 'lastAwait' | 'floor'> & {
  isApart: boolean;
};

export function saveContext(isApart: boolean): Context {
  promiseBeingMade();
  const { scope, actor, rival, adopter, lastAwait, floor } = running;
  return { scope, actor, rival, adopter, lastAwait, floor, isApart };
}

/** What runs until `leave` is code of its own: its promises and the caller's are not mistaken for each other. */
export function enter(scope: Scope | undefined, actor: PromiseRecord | undefined): Context {
  const outer = saveContext(true);
  running.floor = running.candidates.length;
  running.scope = scope;
  running.actor = actor;
  running.rival = running.adopter = undefined;
  running.isolation++;
  return outer;
}

export function leave({ isApart, ...outer }: Context): void {
  if (!isApart) return void (running.scope = outer.scope);
  decide();
  while (running.candidates.length > running.floor) running.candidates.pop();
  running.isolation--;
  Object.assign(running, outer);
}

export function isolated<R>(
  scope: Scope | undefined,
  actor: PromiseRecord | undefined,
  fn: (...args: never[]) => R,
  thisArg: unknown,
  args: ArrayLike<unknown>,
): R {
  const outer = enter(scope, actor);
  try {
    return Reflect.apply(fn, thisArg, args) as R;
  } finally {
    leave(outer);
  }
}

function isAdrift(record: PromiseRecord): boolean {
  return !record.settled && record.waitsOn === undefined;
}

function resumedFunction(): PromiseRecord | undefined {
  const { actor, rival } = running;
  if (actor?.kind === 'function' && isAdrift(actor)) return actor;
  return rival && !rival.settled ? rival : undefined;
}

export function unseenFunction(): PromiseRecord {
  const record = new PromiseRecord('function', undefined, running.scope);
  detailOf(record).guessed = true;
  detailOf(record).timer = running.strayTimer;
  return (running.unbound = record);
}

function start(record: PromiseRecord): void {
  record.kind = 'function';
  if (record.scope) noteHelper(record.scope, record);
  // What it has picked up is out of reach of its caller, which goes on now.
  if (record.detail?.keepers) running.scope = record.scope;
}

function suspend(owner: PromiseRecord, step: PromiseRecord): void {
  step.owner = owner;
  owner.waitsOn = running.lastAwait = step;
}

/** No hook marks the end of a timer's or a socket's callback. */
function forgetEarlierCallback(): void {
  if (running.inJob || running.isolation > 0) return;
  const asyncId = executionAsyncId();
  if (asyncId === running.asyncId) return;
  running.asyncId = asyncId;
  clear();
}

/**
 * A rival that dropped out by awaiting may have taken that `await` from its own rival. If the last of such a chain is
 * left over, and nobody took the promise of the function that beat it, every `await` may be off by one.
 */
function spreadDoubt(): void {
  for (let step; (step = running.contested.pop());) {
    const { owner, rival } = step;
    if (!owner || !rival) continue;
    const doubter = rival.waitsOn === step && !owner.isOut ? rival : rival.detail?.doubtedBy;
    if (doubter) detailOf(owner).doubtedBy ??= doubter;
  }
}

function clear(): void {
  if (running.contested.length > 0) spreadDoubt();
  // Popping is far cheaper than setting the length.
  while (running.candidates.length > running.floor) running.candidates.pop();
  running.scope = running.actor = running.rival = running.adopter = running.lastAwait = running.unbound = undefined;
  running.strayTimer = undefined;
  running.inJob = false;
}
