/**
 * Whose `await` that was. V8 reports an `await` without its function.
 *
 * A function's first `await` belongs to the newest promise of this synchronous run that has no parent and is not yet
 * suspended, settled or handed out: the top candidate. With no candidate, it belongs to the function that this job resumed.
 *
 * Two kinds of candidate take an `await` that is not theirs: a function that has returned a promise, which V8 shows a
 * microtask later, and a `new Promise` that was not seen to be one. Either gives itself away by adopting or settling while
 * it is supposed to be suspended, and the `await` then passes to the candidate below. Until then the real function has
 * no `await`, so the attribution stays unproven.
 */
import { callerAt, isSameFunction, isTopLevel } from '../core/call-site.js';
import { move } from './guards.js';
import { noteHelper } from './hand-offs.js';
import { detailOf, PromiseRecord, type Wait } from './records.js';
import { running } from './running.js';

const MAX_SEARCHED = 64;
const MAX_MODULES = 32;
/** Serial numbers stay small integers. */
const MAX_SERIAL = 2 ** 30;

/** The functions that are the code of a module, with a top-level `await`. */
export const modules = new Set<PromiseRecord>();

export function addCandidate(record: PromiseRecord): void {
  const top = topCandidate();
  record.below = top ?? running.actor;
  record.isFirst = top === undefined;
  running.top = record;
}

/** The promise whose executor or async function is probably on the stack. */
export function topCandidate(): PromiseRecord | undefined {
  let { top } = running;
  while (top !== undefined && (top.settled || top.outAt > 0)) top = nextCandidate(top);
  return (running.top = top);
}

export function nextCandidate({ isFirst, below }: PromiseRecord): PromiseRecord | undefined {
  return isFirst ? undefined : below;
}

export function isCandidate(record: PromiseRecord): boolean {
  let candidate = running.top;
  for (let left = MAX_SEARCHED; candidate && candidate !== record && left > 0; left--) {
    candidate = nextCandidate(candidate);
  }
  return candidate === record;
}

/** Other code has the promise, so whatever made it has returned. */
export function handOut(record: PromiseRecord): void {
  record.outAt ||= running.awaits + 1;
}

/** Something else has happened, so the undecided promise was an `await`. */
export function decide(): void {
  const step = running.undecided;
  if (step === undefined) return;
  running.undecided = undefined;
  step.parent!.subscribed = true;
  handOut(step.parent!);
  number(step);
  let owner = topCandidate();
  for (; owner && cannotHaveMade(owner, step); owner = topCandidate()) running.top = nextCandidate(owner);
  if (owner === undefined) return suspend(resumedFunction(step) ?? unseenFunction(), step);
  running.top = nextCandidate(owner);
  running.isExact &&= owner.kind === 'function';
  begin(owner, step, running.isExact);
  const next = topCandidate();
  if (next) next.rival = owner;
}

/** An `await` whose function V8 did name. */
export function suspendNamed(owner: PromiseRecord, step: PromiseRecord): void {
  number(step);
  if (owner.waitsOn?.kind === 'await') disown(owner);
  const { actor } = running;
  if (owner.credit === 'none' && isCandidate(owner)) {
    running.top = nextCandidate(owner);
    return begin(owner, step, true);
  }
  if (actor && actor !== owner && (actor.credit === 'unproven' || actor.detail?.isUnseen || modules.has(actor)))
    takeOver(actor, owner);
  owner.kind = 'function';
  owner.credit = 'sure';
  suspend(owner, step);
}

/** Names the function that an `await` resumes. Any function that returned before that `await` has shown it by now. */
export function resume(step: PromiseRecord): PromiseRecord {
  let owner = step.owner!;
  if (owner.waitsOn === step) owner.waitsOn = undefined;
  if (step.rival && isLeftOver(step.rival)) owner = step.rival;
  else if (owner.credit === 'unproven' && !isContested(owner)) {
    owner.credit = 'sure';
    owner.kind = 'function';
  }
  owner.rival = step.owner = step.rival = undefined;
  if (step.detail?.wait) countRound(owner, step.detail.wait);
  return (running.actor = owner);
}

/** A function that neither awaited nor finished in its job either returned a promise or made the job's last `await`. */
export function endJob(): void {
  decide();
  const { lastAwait, actor } = running;
  if (actor !== undefined) {
    if (lastAwait?.owner?.credit === 'unproven' && lastAwait.owner !== actor && isLeftOver(actor)) {
      actor.rival = lastAwait.owner;
      // Jobs run in order, so a return shows before this `await` resumes, unless that is already queued.
      if (actor.credit === 'sure' && !actor.detail?.isUnseen && !lastAwait.parent!.settled) lastAwait.rival = actor;
    }
    if (actor.settled || actor.credit === 'sure') actor.below = undefined;
  }
  running.clear();
}

/** `record` is settling or adopting, which no suspended function can. So its `await` was the next candidate's, and so on. */
export function disown(record: PromiseRecord): void {
  let step = record.waitsOn;
  if (step?.kind !== 'await') return;
  record.waitsOn = undefined;
  const isSure = record.credit === 'sure';
  let loser = record;
  let { at } = record;
  for (let above = record, next; step && (next = above.below); above = next) {
    if (above.isFirst ? isLeftOver(next) && next.credit !== 'none' : mayHaveAwaited(next, at)) {
      const displaced: PromiseRecord | undefined = next.waitsOn?.kind === 'await' ? next.waitsOn : undefined;
      if (!displaced && step.at !== at) takeOver(loser, next);
      if (above.isFirst) suspend(next, step);
      else [at, loser] = [credit(next, step, isSure && next.kind === 'function', at), next];
      step = displaced;
    }
    if (above.isFirst) break;
  }
  if (step) suspend(unseenFunction(false), step);
}

/** Whether some promise that could have made the first `await` of `record` is still without one. */
export function isContested(record: PromiseRecord): boolean {
  return record.credit === 'unproven' && leftOverBelow(record) !== undefined;
}

/** It may be a function, and has neither finished nor returned nor been credited with a pending `await`. */
export function isLeftOver({ kind, settled, credit, waitsOn }: PromiseRecord): boolean {
  return !settled && credit !== 'adopting' && (kind === 'root' || kind === 'function') && waitsOn?.kind !== 'await';
}

export function unseenFunction(isRunning = true): PromiseRecord {
  const record = new PromiseRecord('function', undefined, isRunning ? running.held : undefined);
  record.credit = 'sure';
  detailOf(record).isUnseen = true;
  if (!isRunning) return record;
  record.detail!.timer = running.strayTimer;
  return (running.unbound = record);
}

/** Where both have their lines, a candidate of another function is known to have returned. */
function cannotHaveMade({ kind, detail }: PromiseRecord, step: PromiseRecord): boolean {
  const maker = detail?.maker;
  const place = step.detail?.wait?.place;
  if (kind === 'bare' || !maker || !place) return kind === 'bare';
  return maker.whose !== 'engine' && place.whose !== 'engine' && !isSameFunction(maker, place);
}

/** A search that is cut short finds `record` itself, so that the doubt stays. */
function leftOverBelow(record: PromiseRecord): PromiseRecord | undefined {
  let left = MAX_SEARCHED;
  for (let above = record, next; (next = above.below); above = next) {
    if (above.isFirst) return isLeftOver(next) ? next : undefined;
    if (isLeftOver(next) && mayHaveAwaited(next, record.at)) return next;
    if (--left === 0) return record;
  }
  return undefined;
}

function mayHaveAwaited({ settled, kind, credit, outAt }: PromiseRecord, at: number): boolean {
  return !settled && kind !== 'bare' && credit !== 'adopting' && (outAt === 0 || outAt > at);
}

function resumedFunction(step: PromiseRecord): PromiseRecord | undefined {
  const { actor } = running;
  if (actor === undefined || actor.credit === 'none') return undefined;
  // A module's code runs inside a function of the loader's, which never has a guard.
  const place = step.site && !actor.detail?.holders && callerAt(step.site);
  if (place && isTopLevel(place) && !modules.has(actor) && !isSameFunction(place, callerAt(actor.site)))
    return undefined;
  if (isLeftOver(actor)) return actor;
  // The function has resolved the very promise that it was taken for.
  const real = actor.credit === 'unproven' && actor.settled ? leftOverBelow(actor) : undefined;
  if (!real || real === actor) return undefined;
  takeOver(actor, real);
  if (real.credit === 'none') Object.assign(real, { credit: 'unproven', at: actor.at });
  return real;
}

/** The code that was taken for `mistaken` is that of `real`. */
function takeOver(mistaken: PromiseRecord, real: PromiseRecord): void {
  for (const holder of [...(mistaken.detail?.holders ?? [])]) move(holder, real);
  real.held = mistaken.held ?? running.held;
  if (running.actor === mistaken) running.actor = real;
  if (modules.delete(mistaken)) modules.add(Object.assign(real, { site: mistaken.site }));
}

function countRound(owner: PromiseRecord, { line, since }: Wait): void {
  if (!line) return;
  const rounds = (detailOf(owner).rounds ??= new Map());
  rounds.set(line, { count: (rounds.get(line)?.count ?? 0) + 1, since: rounds.get(line)?.since ?? since });
}

function number(step: PromiseRecord): void {
  step.at = running.awaits = (running.awaits + 1) % MAX_SERIAL;
}

function begin(owner: PromiseRecord, step: PromiseRecord, isSure: boolean): void {
  credit(owner, step, isSure, step.at);
  // What it has picked up is out of reach of its caller, which goes on now.
  if (owner.detail?.holders) running.held = owner.held;
}

/** Gives `owner` its first `await`. Returns the serial number of the one that it had been given. */
function credit(owner: PromiseRecord, step: PromiseRecord, isSure: boolean, at: number): number {
  const before = owner.at;
  if (owner.held && owner.credit === 'none') noteHelper(owner.held, owner);
  owner.at = at;
  owner.credit = isSure ? 'sure' : 'unproven';
  if (isSure) owner.kind = 'function';
  suspend(owner, step);
  return before;
}

function suspend(owner: PromiseRecord, step: PromiseRecord): void {
  step.owner = owner;
  owner.waitsOn = step;
  if (step.at === running.awaits) running.lastAwait = step;
  const place = step.site && callerAt(step.site);
  if (!place) return;
  // A function may start where its file does too, but then its own promise was made there.
  const isModule = isTopLevel(place) && (owner.site ? !isSameFunction(place, callerAt(owner.site)) : owner.at === 0);
  if (isModule || !owner.site) owner.site = step.site;
  if (!isModule) return;
  for (const module of modules) if (!module.waitsOn || modules.size >= MAX_MODULES) modules.delete(module);
  modules.add(owner);
}
