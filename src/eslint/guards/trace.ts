// Follows a hold through the function that has it.
import { ancestors, contains, disposingBlock, enclosing, isLoop, type Node } from '../analysis/ast.js';
import { learn, placeOf, TRUTHY, type Facts } from '../analysis/facts.js';
import type { File } from '../analysis/file.js';
import type { Frame } from '../analysis/frame.js';
import { simulate, type State } from '../analysis/simulate.js';
import { mayReject, withFailures } from './failures.js';
import { guardUsesOf, promiseBefore, type GuardUses } from './guard-uses.js';
import { allHolds, type Hold } from './holds.js';
import { asksIfHeld, mayWaitAt } from './waits.js';

/** `lent` is held, after unknown code was given the guard. `gone` is released, or beyond our sight. */
type Status = 'free' | 'held' | 'lent' | 'gone';

/** A way to lose the guard unreleased. `repeat` is a loop that comes back to the acquire. */
export interface Leak {
  readonly kind: 'throw' | 'return' | 'jump' | 'repeat';
  readonly cause: Node;
}

export interface Trace {
  readonly hold: Hold;
  /** The points where the holder may stop and wait, with what is known there. */
  readonly waits: { readonly node: Node; readonly frame: Frame; readonly facts: Facts }[];
  readonly leaks: Leak[];
}

export function allTraces(file: File): Trace[] {
  return allHolds(file).map((hold) => {
    const trace = { hold, waits: [], leaks: [] };
    follow(trace, hold.frame, { status: hold.grant ? 'free' : 'held', facts: factsAtStart(hold) });
    return trace;
  });
}

/** A job is given its guard. That of a pool is given a connection, after an empty error if it is a callback. */
function factsAtStart({ frame, grant, guards, request }: Hold): Facts {
  let facts: Facts = new Map();
  if (grant) return facts;
  const [first] = frame.params;
  const isError = guards[0]?.shape.isUsable && guards[0].node !== first;
  if (first && request.resource.type.noun === 'pool')
    facts = learn(facts, placeOf(first, frame), [isError ? undefined : TRUTHY]);
  return guards.reduce((known, { node }) => learn(known, placeOf(node, frame), [TRUTHY]), facts);
}

function isHeld(status: Status): boolean {
  return status === 'held' || status === 'lent';
}

function follow(trace: Trace, frame: Frame, start: State<Status>): void {
  const { hold, waits, leaks } = trace;
  const guardUses = guardUsesOf(hold, frame);
  if (!guardUses) return;
  const { events, continuation } = guardUses;
  const scope = hold.grant && disposingBlock(hold.grant);
  const isRepeated = hold.grant && enclosing(hold.grant, isLoop);
  let handedOn: Facts | undefined;

  const exits = simulate(frame, start, {
    after(node, state) {
      const { status, facts } = state;
      if (node === hold.grant) {
        const loop = status === 'held' && enclosing(node, isLoop);
        if (loop && releasesIn(loop, guardUses)) leaks.push({ kind: 'repeat', cause: loop });
        const known = learn(facts, placeOf(node, frame), [TRUTHY]);
        return withFailures(node, frame, state, { status: events.has(node) ? 'gone' : 'held', facts: known });
      }
      // A path that can no longer reach the grant is of no interest.
      const isPast = !isRepeated && (status === 'gone' || node.range[0] >= (hold.grant?.range[1] ?? 0));
      if (!isHeld(status)) return isPast ? [] : withFailures(node, frame, state);
      if (mayWaitAt(node)) waits.push({ node, frame, facts });
      if (node === continuation?.owner) handedOn = facts;
      const event = events.get(node);
      return withFailures(node, frame, event ? { status: event === 'loan' ? 'lent' : 'gone', facts } : state);
    },
    leave: (block, status) => (block === scope ? 'gone' : status),
    guess: (test, status) => (isHeld(status) && mayKnowIfHeld(test, frame, hold, guardUses) ? 'gone' : status),
  });

  // A script that ends has no more use for its locks.
  if (hold.guards.length > 0 && frame.owner.type !== 'Program') {
    leaks.push(...exits.filter((exit) => exit.status === 'held' || (exit.status === 'lent' && isFailure(exit))));
  }
  if (!handedOn || !continuation) return;
  const promise = promiseBefore(continuation.owner);
  if (promise && mayReject(promise, frame)) leaks.push({ kind: 'throw', cause: promise });
  follow(trace, continuation, { status: 'held', facts: handedOn });
}

/** Code that was lent the guard may answer that it has kept it, so after a loan only failures count. */
function isFailure({ kind, cause }: Leak): boolean {
  return kind === 'throw' || [...ancestors(cause)].some(({ type }) => type === 'CatchClause');
}

function releasesIn(node: Node, { events }: GuardUses): boolean {
  return [...events].some(([release, event]) => event === 'release' && contains(node, release));
}

/**
 * Whether a test that the facts cannot decide may be the author's way to tell whether it is held: it looks at the guard
 * or the lock, or it makes the release as conditional as the acquire was.
 */
function mayKnowIfHeld(test: Node, frame: Frame, hold: Hold, guardUses: GuardUses): boolean {
  if (asksIfHeld(test, frame, hold) || guardUses.inspections.some((node) => contains(test, node))) return true;
  const isChoice = (node: Node): boolean => /^(IfStatement|ConditionalExpression|LogicalExpression)$/.test(node.type);
  const isAcquiredByChoice = [...ancestors(hold.node)].some((node) => isChoice(node) && !contains(node, test));
  return isAcquiredByChoice && releasesIn(test.parent!, guardUses);
}
