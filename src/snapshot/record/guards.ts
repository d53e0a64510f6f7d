import { framesOf, type Stack, type StackFrame } from '../../core/call-site.js';
import type { Claim } from '../../record/claim.js';
import type { Custody, Keeper } from '../../record/guard.js';
import { type HandOff, isPending } from '../../record/hand-offs.js';
import { tracker } from '../../record/tracker.js';
import type { GraphBuilder } from '../builder.js';
import type { Escape, Fault, NodeId } from '../graph.js';
import { heirsOf } from './heirs.js';
import { claimNode, codeNode } from './promises.js';

export interface GuardLocation {
  /** The unfinished functions that have it. */
  by: NodeId[];
  escapes: Escape[];
  fault?: Fault;
  /** Where a function finished without releasing it. */
  parkedAt?: Stack;
  didThrow?: boolean;
}

type Resting = 'parked-generator' | 'unread-result' | 'abandoned' | 'unawaited' | 'not-released';

/** If a guard came to rest in several ways, the first of these says the most. */
const DOUBTS: Record<Resting, Escape> = {
  'parked-generator': { certainty: 'likely', why: 'Whoever has the iterator may yet resume or close it.' },
  'unread-result': { certainty: 'likely', why: 'Someone may yet read the result.' },
  abandoned: { certainty: 'possible', why: "The request's promise may have been kept, to be awaited later." },
  unawaited: { certainty: 'possible', why: "Someone may yet await the request's promise." },
  'not-released': { certainty: 'possible', why: 'The holder may have stored the guard for someone else to release.' },
};

/** Who has a guard now, who else might, and what became of it if nobody does. */
export function locateGuard(graph: GraphBuilder, custody: Custody): GuardLocation {
  const keepers = custody.keepers.filter((keeper) => !keeper.isOver);
  const active = keepers.filter((keeper) => !isFinished(keeper));
  const holders = active.filter((keeper) => keeper.isSure);
  const escapes = escapesOf(graph, custody, keepers, holders);
  loosen(custody);
  if (holders.length > 0) {
    const by = holders.map((keeper) => codeNode(graph, keeper.record)).reverse();
    return { by, escapes, ...(holders.every(isBehindYield) && { fault: 'parked-generator' }) };
  }

  const heirs = custody.claim ? heirsOf(keepers, isFinished) : [];
  if (heirs.length > 0) {
    escapes.push({ certainty: 'possible', why: 'The guard was not returned, so who has it now is a guess.' });
    return { by: heirs.map((heir) => codeNode(graph, heir)), escapes };
  }

  const ends = keepers.filter(
    (keeper) => keeper.isSure && !keepers.some((next) => next.from === keeper && next.isSure),
  );
  const unread = ends.filter((keeper) => keeper.outcome === undefined && promiseOf(keeper));
  unread.forEach(tracker.lookAtUnread);
  if (unread.length > 0) escapes.push({ certainty: 'sure', why: 'What its holder returned is not known yet.' });
  const found = ends.map(restingOf);
  const fault = (Object.keys(DOUBTS) as Resting[]).find((resting) => found.includes(resting)) ?? 'not-released';
  if (ends.some(({ record }) => record.detail?.guessed && !record.settled)) {
    escapes.push({
      certainty: 'likely',
      why: 'The holder began before promises were watched, and may have returned it.',
    });
  }
  if (ends.some((keeper) => keeper.isCallback)) {
    escapes.push({ certainty: 'likely', why: 'A later callback may release it.' });
    const steps = stepsOf(custody.claim);
    if (steps.length > 0) return { by: steps.map((step) => claimNode(graph, step)), escapes };
  } else if ((fault !== 'abandoned' && fault !== 'unawaited') || !isUnreachable(custody, keepers))
    escapes.push(DOUBTS[fault]);
  // A throw is seen only at the end of its function, which is no line to show.
  if (fault === 'not-released' && ends.some(({ outcome }) => outcome === 'threw'))
    return { by: [], escapes, fault, didThrow: true };
  const finishedAt = fault === 'not-released' ? ends.find((keeper) => keeper.finishedAt)?.finishedAt : undefined;
  return { by: [], escapes, fault, ...(finishedAt && { parkedAt: framesOf(finishedAt) }) };
}

/** No unfinished function has it. */
export function isAtRest({ keepers }: Custody): boolean {
  return keepers.every((keeper) => keeper.isOver || isFinished(keeper) || !keeper.isSure);
}

/**
 * The waiting requests that a callback made as steps of its own work, whose callbacks may go on to release its guard.
 * A request made by the continuation that it was given is none: by then it has finished. Only the stacks tell them
 * apart. A step is made directly or through a named helper; a continuation is anonymous, or is a caller once more.
 */
function stepsOf(claim: Claim | undefined): Claim[] {
  const callers = framesOf(claim?.site).slice(1);
  const isHelper = ({ file, function: name }: StackFrame): boolean =>
    name !== undefined && !callers.some((caller) => caller.file === file && caller.function === name);
  return [...(claim?.inner ?? [])].filter(({ state, site }) => {
    if (state !== 'waiting' || !site) return false;
    const called = framesOf(site).at(-2);
    return !called || isHelper(called);
  });
}

function escapesOf(graph: GraphBuilder, custody: Custody, keepers: Keeper[], holders: Keeper[]): Escape[] {
  const { claim } = custody;
  const escapes: Escape[] = [];
  const callers = keepers.filter((keeper) => !keeper.isSure && !isFinished(keeper)).map((keeper) => keeper.record);
  if (
    holders.length === 0 &&
    claim?.asker &&
    !claim.asker.settled &&
    !keepers.some(({ record }) => record === claim.asker)
  ) {
    callers.push(claim.asker);
  }
  for (const caller of callers) {
    escapes.push({
      certainty: 'likely',
      why: 'A caller that is still running may release it.',
      via: codeNode(graph, caller),
    });
  }
  if (custody.untracked) escapes.push({ certainty: 'likely', why: 'The guard went to more places than are followed.' });
  if (holders.some((keeper) => keeper.record.detail?.frame)) {
    escapes.push({ certainty: 'possible', why: 'The task may have passed the guard on.' });
  }
  const isCustom = claim !== undefined && (claim.resource.seen.handedOn || isAskedAgain(claim, 'line'));
  for (const handOff of new Set(keepers.flatMap((keeper) => keeper.handOffs ?? []))) {
    if (!isPending(handOff)) continue;
    if (callsGuard(handOff, custody)) escapes.push({ certainty: 'sure', why: 'A timer will release it.' });
    else escapes.push(escapeThrough(graph, handOff, holders.length > 0, isCustom));
  }
  return escapes;
}

/** Whether the function that has it is itself asking for the same resource: from the same line, as a loop does, or at all. */
export function isAskedAgain({ resource, inner, custody, site }: Claim, from: 'line' | 'function'): boolean {
  const [held] = framesOf(site);
  return [...(inner ?? [])].some(
    (again) =>
      again.resource === resource &&
      again.state === 'waiting' &&
      custody?.keepers.some((keeper) => keeper.record === again.asker) &&
      framesOf(again.site)[0]?.[from] === held?.[from],
  );
}

function callsGuard(handOff: HandOff, { guard }: Custody): boolean {
  const callback = handOff.type === 'timer' && handOff.timer.deref()?._onTimeout;
  return typeof callback === 'function' && callback === (guard instanceof WeakRef ? guard.deref() : guard);
}

/** `isCustom`: the program is known to leave releasing to the work that it starts. */
function escapeThrough(graph: GraphBuilder, handOff: HandOff, hasHolder: boolean, isCustom: boolean): Escape {
  if (handOff.type === 'helper') {
    const why = 'Work that the holder started may have been given the guard.';
    return { certainty: isCustom ? 'sure' : 'likely', why, via: codeNode(graph, handOff.record) };
  }
  const what = handOff.type === 'listener' ? 'A listener that the holder added' : 'A timer that the holder set';
  return { certainty: handOff.type === 'timer' || !hasHolder ? 'likely' : 'possible', why: `${what} may release it.` };
}

function isFinished({ record, hasLetGo }: Keeper): boolean {
  if (hasLetGo) return true;
  if (record.detail?.frame && record.kind === 'derived') return false;
  // A function older than the hooks finishes unseen: it is just no longer waiting for anything.
  return record.settled || (record.detail?.guessed === true && record.waitsOn === undefined);
}

function isBehindYield({ from }: Keeper): boolean {
  return from !== undefined && (from.outcome === 'yielded' || isBehindYield(from));
}

function restingOf(keeper: Keeper): Resting {
  if (keeper.outcome === 'yielded' || isBehindYield(keeper)) return 'parked-generator';
  const { kind } = keeper.record;
  const isCombinator = kind === 'all' || kind === 'any' || kind === 'allSettled';
  if ((keeper.late && !keeper.waited) || (isCombinator && keeper.outcome === 'threw')) return 'abandoned';
  return keeper.outcome !== 'carries' ? 'not-released' : keeper.from ? 'unread-result' : 'unawaited';
}

/** No function of the user's got the guard, and the promise that has it has been collected. */
function isUnreachable({ claim }: Custody, [root, ...others]: Keeper[]): boolean {
  const wasDropped = others.every((keeper) => keeper.late && keeper.record.exact);
  return (
    claim?.resource.options.releasedOnlyByGuard === true &&
    wasDropped &&
    root?.promise !== undefined &&
    !promiseOf(root)
  );
}

function promiseOf({ promise }: Keeper): Promise<unknown> | undefined {
  return promise instanceof WeakRef ? promise.deref() : promise;
}

/** A hold that a snapshot shows may last for ever, and must not keep the user's objects alive meanwhile. */
function loosen(custody: Custody): void {
  const { guard } = custody;
  if (Object(guard) === guard && !(guard instanceof WeakRef)) custody.guard = new WeakRef(guard as object);
  for (const keeper of custody.keepers) {
    if (keeper.promise && !(keeper.promise instanceof WeakRef)) keeper.promise = new WeakRef(keeper.promise);
  }
}
