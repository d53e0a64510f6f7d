/** The lines of promises and awaits. A look at the stack costs as much as a hundred awaits, so there is a budget. */
import { captureSite } from '../core/call-site.js';
import { Allowance } from '../core/site-budget.js';
import { tracing } from '../core/tracing.js';
import { modules, topCandidate } from './awaits.js';
import { claimsIn } from './held.js';
import type { Claim, PromiseRecord } from './records.js';
import { running } from './running.js';

type Hook = (...args: never[]) => unknown;

/** With other promise hooks on, Node puts a frame of its own above the program's. */
const NEAR = 3;
const FAR = 12;
const ALL_PER_MS = 5;
/** With lines for fewer than one promise in this many, a report would hardly ever have one. */
const CROWD = 10;

const budgets = {
  all: new Allowance(20_000, ALL_PER_MS),
  /** At `resources`, code that holds something has a share of its own, since only it can close a cycle. */
  holding: new Allowance(1000, 0.1, CROWD),
  other: new Allowance(1000, 0.05, CROWD),
};

/** Starts a new burst of `stacks`, as for a test, which must neither lack lines nor spend its time on them. */
export function rationStacks(stacks: number, perMs = ALL_PER_MS): void {
  budgets.all = new Allowance(stacks, perMs);
  budgets.holding = budgets.other = budgets.all;
}

/** The frame that makes a parentless promise tells an async function from `new Promise`. */
export function classify(record: PromiseRecord, hook: Hook): void {
  if (!maySpend()) return;
  record.site = captureSite(NEAR, hook);
  const maker = record.site.places!.find(({ frame }) => frame.file !== 'node:internal/promise_hooks');
  const builtin = maker?.whose === 'engine' ? maker.frame.function : undefined;
  if (builtin === 'Promise' || builtin === 'withResolvers') {
    record.kind = 'bare';
    if (tracing.all) record.site = captureSite(FAR, hook);
  } else if (maker && (builtin === undefined || builtin === 'next')) record.kind = 'function';
}

/** For a step on a promise that is pending. */
export function locateStep(step: PromiseRecord, hook: Hook): void {
  const isAwait = step.kind === 'await';
  if (running.adopter && !isAwait) return;
  if (isAwait ? mayBeTopLevel(step) || maySpend() : tracing.all && maySpend()) {
    step.site = captureSite(isAwait ? NEAR : FAR / 2, hook);
  }
}

/** A query builder runs only once it is awaited, with no line of the user's on the stack. It may be about to close a cycle. */
export function locateAwaitOfThenable(step: PromiseRecord, hook: Hook): void {
  if (running.held && claimsIn(running.held).some(isOfFullResource)) step.site ??= captureSite(NEAR, hook);
}

function maySpend(): boolean {
  return (tracing.all ? budgets.all : running.held ? budgets.holding : budgets.other).take();
}

/** No function that the hooks have seen could have made this `await`. */
function mayBeTopLevel({ parent }: PromiseRecord): boolean {
  const { actor } = running;
  if (actor !== undefined && (actor.credit !== 'none' || !running.inJob) && !modules.has(actor)) return false;
  const top = topCandidate();
  return (top === undefined || (top === parent && top.isFirst)) && running.depth === 0 && topLevel.take();
}

const topLevel = new Allowance(200, 0.01);

function isOfFullResource({ resource }: Claim): boolean {
  return resource.holders.size >= resource.capacity();
}
