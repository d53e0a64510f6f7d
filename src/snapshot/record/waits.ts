/** Reads await stacks off the await graph, in time that grows with the number of waits. */
import { isLibraryFile, type StackFrame } from '../../core/call-site.js';
import { now } from '../../core/clock.js';
import { awaitStacksOf } from '../../inspect/await-stack.js';
import { ProgramText } from '../../inspect/program-text.js';
import { targetOf } from '../../record/await-graph.js';
import { openSteps } from '../../record/hooks.js';
import { lateWaits, takeUnlocated } from '../../record/late-awaits.js';
import type { PromiseRecord, Rounds, Wait } from '../../record/records.js';
import { type ParkedFuture, parkedFutures } from '../executor/parked.js';
import type { Awaited, WaitFact } from '../facts.js';
import type { Look } from '../look.js';
import { awaitedOf, madeAt, settlerOf } from './awaited.js';
import { actorIdOf, knownActorIdOf } from './ids.js';

/** A longer chain is a queue of promises, whose middle says nothing. */
const MAX_HOPS = 100;
/** A loop that polls is at most this many promises above its timer: its own, and those of a `sleep` helper. */
const POLL_HOPS = 4;
/** Past this many equal waits, the rest are counted and not described. */
const DESCRIBED_PER_STACK = 3;

/** A pending promise, with those below and above it. */
interface Link {
  readonly record: PromiseRecord;
  /** Only a combinator has several. */
  readonly sources: Link[];
  dependents: Link[];
  wait: Wait | undefined;
  isReached: boolean;
  leadsToUser: boolean | undefined;
}

/** `owner` keeps only the waits that it began. */
export function waitFacts(look: Look, owner?: string): WaitFact[] {
  const text = new ProgramText();
  const numbers = new Map<StackFrame | undefined, number>();
  const numberOf = (frame?: StackFrame): number => numbers.get(frame) ?? numbers.set(frame, numbers.size).get(frame)!;
  const equals = new Map<string, WaitFact[]>();
  for (const chain of chainsOf(linksOfOpenSteps())) {
    const { record: leaf, sources } = chain[0]!;
    const waits = chain.flatMap(({ wait }) => wait ?? []);
    const stack = waits.flatMap(({ line }) => line ?? []);
    if (stack.length === 0 || (owner !== undefined && !waits.some((wait) => wait.owner === owner))) continue;
    const began = waits.findLast((wait) => wait.owner !== undefined)?.owner;
    const made = madeAt(leaf);
    const event = leaf.detail?.made?.listened?.[0]?.event;
    const key = [began, numberOf(made[0]), event && text.event(event, made), ...stack.map(numberOf)].join();
    const known = equals.get(key) ?? equals.set(key, []).get(key)!;
    if (known.length >= DESCRIBED_PER_STACK) {
      known.at(-1)!.count!++;
      known.at(-1)!.promises!.push(...chain.flatMap(({ record }) => knownActorIdOf(record) ?? []));
      continue;
    }
    const poll = pollOf(chain);
    known.push({
      stack,
      promises: chain.map(({ record }) => actorIdOf(record)),
      functions: chain.flatMap(({ record }) => (record.kind === 'function' ? madeAt(record) : [])),
      on: sources.length === 0 ? awaitedOf(leaf, look, text) : { kind: 'cycle', stack: [] },
      since: (poll ?? waits.find(({ line }) => line)!).since,
      repeats: poll && poll.count + 1,
      count: 1,
      owner: began,
    });
  }
  return [...equals.values()].flat();
}

/** Finds the await stacks of the last awaits that got no line. It takes a few microtasks. */
export function catchUpWithAwaits(): void {
  const unlocated = takeUnlocated();
  if (unlocated.length === 0) return;
  const since = now();
  void awaitStacksOf(unlocated.map(([promise]) => promise)).then((stacks) =>
    lateWaits(stacks.flatMap((stack, at) => (stack.length > 0 ? { awaited: unlocated[at]![1], stack, since } : []))),
  );
}

/** Each function of a chain has a promise, whose stack is only a tail of the whole. */
export function lateFacts(): WaitFact[] {
  const waits = lateWaits();
  const isTail = ({ stack }: WaitFact): boolean =>
    waits.some(
      ({ stack: whole }) =>
        whole.length > stack.length && stack.every((frame, at) => frame === whole.at(at - stack.length)),
    );
  return waits
    .filter((wait) => !isTail(wait))
    .map(({ awaited, stack, since }) => ({ stack, since, promises: [actorIdOf(awaited)] }));
}

/** A task on the executor awaits nothing, so where it is parked is asked of the executor. */
export function taskFacts(subjects: Iterable<object>): WaitFact[] {
  return parkedFutures(subjects).map(({ stack, name, since, on }) => ({ stack, name, since, on: parkedOn(on) }));
}

function parkedOn(on: ParkedFuture['on']): Awaited {
  if (on === 'promise') return { kind: 'promise', stack: [] };
  if (on === 'timer') return { kind: 'promise', stack: [], handles: [{ kind: 'timer', stack: [] }] };
  return { kind: 'promise', stack: [], resource: on.name === undefined ? `a ${on.kind}` : `${on.kind} "${on.name}"` };
}

function linksOfOpenSteps(): Link[] {
  const links = new Map<PromiseRecord, Link>();
  const linkOf = (record: PromiseRecord): Link => {
    const known = links.get(record);
    if (known) return known;
    const link = { record, sources: [], dependents: [], wait: undefined, isReached: false, leadsToUser: undefined };
    return links.set(record, link).get(record)!;
  };
  const join = (source: PromiseRecord, dependent: PromiseRecord, wait: Wait): void => {
    linkOf(source).dependents.push(linkOf(dependent));
    linkOf(dependent).sources.push(linkOf(source));
    linkOf(dependent).wait ??= wait;
  };
  for (const step of openSteps) {
    const wait = step.detail?.wait;
    let dependent = step.kind === 'await' || step.owner?.detail?.inputs ? targetOf(step) : step;
    if (!wait || !step.parent || step.parent.settled || dependent.settled) continue;
    join(step.parent, dependent, wait);
    for (let next; (next = settledBy(dependent)) && !links.get(next)?.sources.length; dependent = next) {
      // A function that has returned a promise waits at its own start, and a handler at its `then`.
      join(dependent, next, { ...wait, line: next.kind === 'function' ? madeAt(next)[0] : next.detail?.wait?.line });
    }
  }
  return [...links.values()];
}

/** A `then` that a thenable or an executor has called is what settles that one's promise. */
function settledBy(step: PromiseRecord): PromiseRecord | undefined {
  const { owner, detail } = step;
  if (detail?.settles?.detail?.made?.through === step) return detail.settles;
  return owner?.credit === 'adopting' && owner.waitsOn === step ? owner : undefined;
}

/** Each begins at the bottom. A promise with several dependents is in one chain for each. */
function* chainsOf(links: Link[]): Generator<Link[]> {
  // A `catch` or a library's bookkeeping on the side of a promise that the user awaits is no wait of its own.
  for (const link of links) {
    const awaited = link.dependents.length > 1 ? link.dependents.filter((each) => leadsToUser(each, 0)) : [];
    if (awaited.length > 0) link.dependents = awaited;
  }
  for (const link of links) {
    // The first dependent of a promise that itself waits is reached from below.
    const own = link.sources.length === 0 ? link.dependents : link.dependents.slice(1);
    const below = own.length > 0 ? chainBelow(link) : [];
    if (below.length > 0) for (const dependent of own) yield upFrom(dependent, [...below]);
  }
  // Functions that only await each other have no bottom to be reached from.
  for (const link of links) {
    const chain = link.record.kind === 'function' && !link.isReached ? chainBelow(link) : [];
    if (!chain[0]?.sources.includes(link)) continue;
    for (const member of chain) member.isReached = true;
    yield chain;
  }
}

/** From `link` down to what it waits for in the end, which comes first. Empty if that is about to run. */
function chainBelow(link: Link): Link[] {
  const chain = [link];
  for (let source; (source = chain.at(-1)!.sources[0]); chain.push(source)) {
    if (chain.includes(source)) return chain.reverse();
    if (chain.length >= MAX_HOPS) return [];
  }
  return settlerOf(chain.at(-1)!.record) ? chain.reverse() : [];
}

function upFrom(first: Link, chain: Link[]): Link[] {
  const end = chain.length + MAX_HOPS;
  for (
    let link: Link | undefined = first;
    link && chain.length < end && !chain.includes(link);
    link = link.dependents[0]
  ) {
    // A function that polls by returning a call of itself leaves two promises for each round.
    const line = link.wait?.line;
    const isRepeat = !link.isReached && (line ? line === chain.at(-1)!.wait?.line : link.record.kind === 'derived');
    if (!isRepeat || link === first) chain.push(link);
    link.isReached = true;
  }
  return chain;
}

function leadsToUser(link: Link, hops: number): boolean {
  const line = link.record.kind === 'function' ? link.wait?.line : undefined;
  if ((line && !isLibraryFile(line.file)) || hops >= MAX_HOPS) return true;
  return (link.leadsToUser ??= link.dependents.some((next) => leadsToUser(next, hops + 1)));
}

/** How often a function just above a timer has been resumed at the line where it waits again. */
function pollOf(chain: readonly Link[]): Rounds | undefined {
  const { started, listened } = chain[0]!.record.detail?.made ?? {};
  if (listened || !started?.every(({ origin }) => origin.delayMs !== undefined)) return undefined;
  return chain
    .slice(0, POLL_HOPS)
    .map(({ record, wait }) => wait?.line && record.detail?.rounds?.get(wait.line))
    .find(Boolean);
}
