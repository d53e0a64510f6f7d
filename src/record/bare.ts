/** What `trace: all` adds to the await graph: the line of every wait, and who has each bare promise's resolver. */
import { type CallSite, captureSite, framesOf, isLibraryFile, captureFrames, type Stack } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { TokenBucket } from '../core/site-budget.js';
import { Custody } from './guard.js';
import { detailOf, type PromiseRecord } from './promise.js';
import { currentActor, running } from './running.js';
import { extend } from './scope.js';
import { enter, turnstileAt } from './turnstiles.js';

type Hook = (...args: never[]) => unknown;

const MAX_SUBSCRIPTIONS = 100_000;
const NEARBY_LINES = 12;
/** A stack costs a hundred awaits. Past the burst, a promise-heavy program pays about 5%. */
const STACKS_PER_MS = 10;
let budget = new TokenBucket(50_000, STACKS_PER_MS);

/** Every `await` and `then` that has yet to run, oldest first. */
export const subscriptions = new Set<PromiseRecord>();

let lastMade: PromiseRecord | undefined;
let lastResolvedAt: Stack | undefined;

/** Starts a new burst of `stacks`, as for a test, which must neither lack lines nor spend its time on them. */
export function rationStacks(stacks: number): void {
  budget = new TokenBucket(stacks, STACKS_PER_MS);
}

/** The frame that makes a parentless promise tells an async function from `new Promise`. */
export function classify(record: PromiseRecord, hook: Hook): void {
  if (!budget.take(now())) return;
  const frames = captureFrames(3, hook).filter((frame) => !frame.getFileName()?.endsWith('/promise_hooks'));
  const [maker, caller] = frames;
  if (!maker) return;
  const builtin = maker.getLineNumber() === null ? maker.getFunctionName() : undefined;
  if (builtin === 'Promise' || builtin === 'withResolvers') record.kind = 'bare';
  else if (builtin === undefined || builtin === 'next') record.kind = 'function';
  const turnstile = builtin === 'next' ? undefined : turnstileAt(builtin === undefined ? maker : caller);
  if (turnstile) enter(turnstile, record, framesOf(captureSite(8, hook)));
  if (record.kind !== 'bare') return;

  const file = caller?.getFileName();
  if (!file || file.startsWith('node:') || isLibraryFile(file)) return;

  const detail = detailOf(record);
  detail.site = captureSite(8, hook);
  const site = framesOf(detail.site);
  const creator = currentActor();
  lastMade = record;
  if (!creator || site.length === 0) return;
  detail.resolver = new Custody(undefined);
  if (isSameLine(site, lastResolvedAt)) detail.resolver.loseTrack();
  running.scope = extend(running.scope, { keeper: detail.resolver.give(creator) });
}

export function noteSubscription(step: PromiseRecord, hook: Hook): void {
  const source = step.parent!;
  if (source.settled) return;
  if (subscriptions.size >= MAX_SUBSCRIPTIONS) subscriptions.delete(subscriptions.values().next().value!);
  subscriptions.add(step);
  if (!running.adopter && budget.take(now())) detailOf(step).site = captureSite(step.kind === 'await' ? 3 : 6, hook);

  const resolver = source.detail?.resolver;
  if (!resolver) return;
  if (running.candidates.includes(source)) leaveToExecutor(resolver);
  else resolver.lockLike ||= isInSameFunction(source.detail!.site, step.detail?.site ?? running.adopter?.detail?.site);
}

/** Whoever makes a promise and waits for it straight away leaves it to the work that its executor started, if any. */
function leaveToExecutor(resolver: Custody): void {
  const [creator] = resolver.keepers;
  if (creator?.handOffs?.some(({ type }) => type === 'helper')) creator.hasLetGo = true;
  else resolver.end();
}

/** A promise that is replaced as it is resolved is a signal, whose waiters may idle for ever. */
export function noteResolved(record: PromiseRecord): void {
  record.detail!.resolver?.end();
  lastResolvedAt = framesOf(record.detail!.site);
  const made = lastMade?.detail;
  if (lastMade !== record && isSameLine(framesOf(made?.site), lastResolvedAt)) made?.resolver?.loseTrack();
}

export function forgetJob(): void {
  lastMade = lastResolvedAt = undefined;
}

function isSameLine([a]: Stack, [b]: Stack = []): boolean {
  return a !== undefined && a.file === b?.file && a.line === b.line;
}

/** A function that waits for a promise that an earlier call of it made is a lock. */
function isInSameFunction(made: CallSite | undefined, awaited: CallSite | undefined): boolean {
  const [waiter] = framesOf(awaited);
  // The second frame, for a promise that a `deferred()` helper makes.
  return framesOf(made)
    .slice(0, 2)
    .some(
      (maker) =>
        maker.file === waiter?.file &&
        maker.function === waiter.function &&
        Math.abs(maker.line - waiter.line) <= NEARBY_LINES,
    );
}
