// Follows a hold through the function that has it.
import { disposingBlock, type Node } from '../analysis/ast.js';
import { learn, placeOf, TRUTHY, type Facts } from '../analysis/facts.js';
import type { File } from '../analysis/file.js';
import type { Frame } from '../analysis/frame.js';
import { simulate, type Exit, type State } from '../analysis/simulate.js';
import { custodyOf } from './custody.js';
import { withFailures } from './failures.js';
import { allHolds, parameter, type Hold } from './holds.js';
import { isReentryCheck, mayWaitAt } from './waits.js';

/** `lent` is held, after unknown code was given the guard. `gone` is released, or beyond our sight. */
export type Status = 'free' | 'held' | 'lent' | 'gone';

export interface Trace {
  readonly hold: Hold;
  /** The points where the holder may stop and wait, with what is known there. */
  readonly waits: { readonly node: Node; readonly frame: Frame; readonly facts: Facts }[];
  /** The ways to leave with the guard unreleased. */
  readonly leaks: Exit<Status>[];
}

export function allTraces(file: File): Trace[] {
  return allHolds(file).map((hold) => {
    const trace = { hold, waits: [], leaks: [] };
    follow(trace, hold.frame, { status: hold.grant ? 'free' : 'held', facts: factsAtStart(hold) });
    return trace;
  });
}

/** A job is given its connection or guard, and no error in the parameters before them. */
function factsAtStart({ frame, grant, guards }: Hold): Facts {
  let facts: Facts = new Map();
  const first = grant ? undefined : parameter(frame, 0);
  const isError = guards.length > 0 && guards[0]!.node !== first && guards[0]!.shape.isUsable;
  if (first) facts = learn(facts, placeOf(first, frame), [isError ? undefined : TRUTHY]);
  return grant ? facts : guards.reduce((known, { node }) => learn(known, placeOf(node, frame), [TRUTHY]), facts);
}

function isHeld(status: Status): boolean {
  return status === 'held' || status === 'lent';
}

function follow(trace: Trace, frame: Frame, start: State<Status>): void {
  const { hold } = trace;
  const custody = custodyOf(hold, frame);
  if (!custody) return;
  const { events, continuation } = custody;
  const scope = hold.grant && disposingBlock(hold.grant);
  let handedOn: Facts | undefined;

  const exits = simulate(frame, start, {
    after(node, state) {
      const { status, facts } = state;
      if (isHeld(status) && node !== hold.grant && mayWaitAt(node) && !isReentryCheck(node, frame, hold))
        trace.waits.push({ node, frame, facts });
      if (node === hold.grant) {
        const granted = {
          status: events.has(node) ? 'gone' : 'held',
          facts: learn(facts, placeOf(node, frame), [TRUTHY]),
        } as const;
        return withFailures(node, frame, state, granted);
      }
      const event = isHeld(status) && events.get(node);
      if (event && node === continuation?.owner) handedOn = facts;
      return withFailures(node, frame, event ? { status: event === 'loan' ? 'lent' : 'gone', facts } : state);
    },
    leave: (block, status) => (block === scope ? 'gone' : status),
  });

  // A script that ends has no more use for its locks.
  if (hold.guards.length > 0 && frame.owner.type !== 'Program')
    trace.leaks.push(...exits.filter(({ status }) => isHeld(status)));
  if (handedOn) follow(trace, continuation!, { status: 'held', facts: handedOn });
}
