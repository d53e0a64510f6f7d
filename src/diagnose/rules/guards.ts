/** Who has a guard now, who else might, and what became of it if nobody does. */
import type { Escape, HoldNode, NodeId } from '../../snapshot/graph.js';
import type { ClaimFacts, GuardFacts, HandOffFacts, HolderFacts } from '../../snapshot/record/facts.js';
import { escapeOf, type Way } from '../ways-out.js';

export type Whereabouts = Pick<HoldNode, 'by' | 'fault' | 'parkedAt' | 'didThrow'> & { escapes: Escape[] };

type Resting = 'parked-generator' | 'unread-result' | 'abandoned' | 'unawaited' | 'not-released';

/** A holder, with what follows from the holders before it. */
interface Holder extends HolderFacts {
  giver: Holder | undefined;
  /** It is part of the library's work on the user's call. */
  isInCall: boolean;
  /** The guard came to it. Otherwise it only called someone who may have stored the guard. */
  hasGuard: boolean;
  /** It was given a closure in place of the guard. */
  isBehindClosure: boolean;
  /** It came after a `yield`. */
  isBehindYield: boolean;
}

/** If a guard came to rest in several ways, the first of these says the most. */
const DOUBTS: Record<Resting, Way> = {
  'parked-generator': 'generator-resumed',
  'unread-result': 'result-read',
  abandoned: 'promise-kept',
  unawaited: 'promise-kept',
  'not-released': 'guard-stored',
};

export function locateGuard(guard: GuardFacts, claim?: ClaimFacts): Whereabouts {
  const holders = holdersOf(guard);
  const running = holders.filter(({ node, hasGuard }) => node !== undefined && hasGuard);
  const escapes = othersWhoMayRelease(guard, holders, running.length > 0, claim);
  if (running.length > 0) {
    if (running.some(({ kind }) => kind === 'task')) escapes.push(escapeOf('task-passed-on'));
    if (running.every(({ isBehindClosure }) => isBehindClosure)) escapes.push(escapeOf('guard-in-closure'));
    const isParked = running.every(({ isBehindYield }) => isBehindYield);
    return { by: nodesOf(running).reverse(), escapes, ...(isParked && { fault: 'parked-generator' }) };
  }
  const successors = claim ? successorsOf(holders, guard, claim) : [];
  if (successors.length > 0) return { by: successors, escapes: [...escapes, escapeOf('guard-not-returned')] };
  return atRest(holders, escapes, claim);
}

/** No unfinished function has it. */
export function isAtRest(guard: GuardFacts): boolean {
  return holdersOf(guard).every(({ node, hasGuard }) => node === undefined || !hasGuard);
}

/**
 * A hold is not a leak while the user's call that asked for it has not returned: a library's functions pass the guard
 * on whatever they return. Once it has reached the user's code, what the library still has of it does not count.
 */
function holdersOf(guard: GuardFacts): Holder[] {
  const holders: Holder[] = [];
  for (const facts of guard.holders) {
    const giver = holders[facts.from ?? -1];
    const isPassedOn = facts.wasOffered || giver?.outcome !== 'empty' || giver.isInCall;
    holders.push({
      ...facts,
      giver,
      isInCall: Boolean(guard.isLibrarys) && !facts.isUsers && (giver?.isInCall ?? true),
      hasGuard: isPassedOn && (giver?.hasGuard ?? true),
      isBehindClosure:
        giver !== undefined && ((giver.outcome === 'closure' && !giver.isInCall) || giver.isBehindClosure),
      isBehindYield: giver !== undefined && (giver.outcome === 'yielded' || giver.isBehindYield),
    });
  }
  const hasReturned = holders.some(({ isInCall, giver }) => !isInCall && giver?.isInCall);
  return hasReturned ? holders.filter(({ isInCall }) => !isInCall) : holders;
}

function othersWhoMayRelease(guard: GuardFacts, holders: Holder[], isHeld: boolean, claim?: ClaimFacts): Escape[] {
  const callers = nodesOf(holders.filter(({ hasGuard }) => !hasGuard));
  if (!isHeld && guard.asker !== undefined) callers.push(guard.asker);
  // Taking one permit after another, and starting work with each, is how concurrency is usually limited.
  const isLimiting = claim?.hasSeveralPermits && claim.inner?.some(({ isRepeat }) => isRepeat);
  const leavesToHelpers = Boolean(claim?.releasedBy?.helper || isLimiting);
  return [
    ...callers.map((via) => escapeOf('running-caller', { via })),
    ...(guard.isUntracked ? [escapeOf('guard-untracked')] : []),
    ...holders.flatMap(({ handOffs = [] }) => handOffs.flatMap((each) => through(each, isHeld, leavesToHelpers))),
  ];
}

/** Listeners and intervals are everywhere, so they delay only a suspicion that has no running holder to go on. */
function through(handOff: HandOffFacts, isHeld: boolean, leavesToHelpers: boolean): Escape[] {
  if (handOff.type === 'helper') {
    return [escapeOf(leavesToHelpers ? 'helpers-release' : 'holders-helper', { via: handOff.node })];
  }
  if (handOff.callsGuard) return [escapeOf('timer-releases')];
  if (handOff.type === 'timer') return [escapeOf('holders-timer')];
  return isHeld ? [] : [escapeOf(handOff.type === 'listener' ? 'holders-listener' : 'holders-timer')];
}

/** Who has probably taken over from a holder that was only the first part of the critical section. */
function successorsOf(holders: Holder[], { isImplicit }: GuardFacts, { releasedBy }: ClaimFacts): NodeId[] {
  const passesOn = (from: Holder, to: Holder): boolean =>
    // With no guard to pass, any link of a `then` chain can release.
    from.kind === 'handler'
      ? to.kind === 'handler' && Boolean(isImplicit)
      : !from.hasWaited && Boolean(releasedBy?.caller);
  const inherits = (holder: Holder): boolean => {
    const { giver, hasGuard, wasOffered } = holder;
    return hasGuard || (inherits(giver!) && (wasOffered || giver!.outcome !== 'empty' || passesOn(giver!, holder)));
  };
  const inheritors = holders.filter(inherits);
  if (nodesOf(inheritors).length > 0) return nodesOf(inheritors);
  // A handler whose result nobody uses goes on in the handlers that it added, as a compiled async function does.
  return inheritors
    .flatMap(({ kind, isSubscribed, handOffs = [] }) =>
      (kind === 'handler' || kind === 'callback') && !isSubscribed ? handOffs : [],
    )
    .flatMap((handOff) => (handOff.type === 'helper' && handOff.isHandler ? handOff.node : []));
}

function atRest(holders: Holder[], escapes: Escape[], claim?: ClaimFacts): Whereabouts {
  const reached = holders.filter(({ hasGuard }) => hasGuard);
  const ends = reached.filter((holder) => !reached.some(({ giver }) => giver === holder));
  const found = ends.map((end) => restingOf(end, holders));
  const fault = (Object.keys(DOUBTS) as Resting[]).find((resting) => found.includes(resting)) ?? 'not-released';
  if (ends.some(({ isUnseen }) => isUnseen)) escapes.push(escapeOf('holder-unseen'));
  const isCallbacks = ends.some(({ kind }) => kind === 'callback');
  escapes.push(escapeOf(isCallbacks ? 'later-callback' : DOUBTS[fault]));
  // A request that a callback made may be a step on its way to releasing. One made by its caller's code, once more, is none.
  const steps = isCallbacks ? (claim?.inner ?? []).filter(({ isFromCaller }) => !isFromCaller) : [];
  if (steps.length > 0) return { by: steps.map(({ node }) => node), escapes };
  if (fault !== 'not-released') return { by: [], escapes, fault };
  // A throw is seen only at the end of its function, which is no line to show.
  if (ends.some(({ outcome }) => outcome === 'threw')) return { by: [], escapes, fault, didThrow: true };
  return { by: [], escapes, fault, parkedAt: ends.find(({ finishedAt }) => finishedAt)?.finishedAt };
}

function restingOf(end: Holder, holders: Holder[]): Resting {
  const { outcome, isBehindYield, hasWaited, kind, giver } = end;
  const cameLate = holders.some((holder) => holder.cameLate && (holder === end || holder.giver === end));
  if (outcome === 'yielded' || isBehindYield) return 'parked-generator';
  if ((cameLate && !hasWaited) || (kind === 'combinator' && outcome === 'threw')) return 'abandoned';
  return outcome !== 'carries' && outcome !== 'closure' ? 'not-released' : giver ? 'unread-result' : 'unawaited';
}

function nodesOf(holders: Holder[]): NodeId[] {
  return holders.flatMap(({ node }) => node ?? []);
}
