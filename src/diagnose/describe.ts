import { reach } from '../core/graph.js';
import { numeral } from '../core/quantities.js';
import type { HoldNode, NodeId, ResourceNode } from '../snapshot/graph.js';
import type { Blame } from './blame.js';
import type { Examination } from './examination.js';
import { type Finding, type FindingResource, fingerprintOf } from './finding.js';
import {
  countOf,
  describeCycle,
  describeHolders,
  describeWaiters,
  guiltyStacks,
  labelOf,
  ResourceNames,
  resourcesOf,
} from './parties.js';
import { requestOf } from './request.js';
import { type Deadlock, WORDING } from './wording/findings.js';

export type UntimedFinding = Omit<Finding, 'foundAt' | 'confirmedAt' | 'resolvedAt'>;

export interface Diagnosed {
  /** The same for as long as the same hang lasts. */
  key: string;
  finding: UntimedFinding;
  /** Its nodes in the snapshot. Absent for a finding that no snapshot shows. */
  blamed?: NodeId[];
  cycle?: NodeId[];
  waiting?: NodeId[];
  /** It would be confirmed, but that a guard may have been handed on. */
  isOnlyDelayed?: boolean;
  /** With `isOnlyDelayed`: the guards that would confirm it as `Snapshot.sealedGuards`. Absent if nothing could. */
  guardsToSeal?: string[];
  /** It is a fault even if the program has finished. */
  isAlwaysFault?: boolean;
  /** The next check will confirm it or not find it, so it is no news yet. */
  isEarly?: boolean;
  /** It is of a moment that has passed, and is told once for this key. */
  isOver?: boolean;
}

const MAX_UNKNOWNS = 5;
const HANDED_ON = 'may have been handed on to other code. If not, it ';

export function describe(exam: Examination, blame: Blame): Diagnosed {
  const { graph } = exam;
  const [resource] = resourcesOf(graph, blame.holders.length > 0 ? blame.holders : blame.waiters);
  const names = new ResourceNames(resourcesOf(graph, [...blame.holders, ...blame.waiters, ...(blame.cycle ?? [])]));
  const { kind, summary, state, fix, poolFix, queueFix } =
    WORDING[blame.reason === 'cycle' ? deadlockOf(exam, blame) : blame.reason];
  const holders = describeHolders(exam, blame.holders, names, state);
  const waiters = describeWaiters(exam, blame.waiters, names);
  const guilty = guiltyStacks(holders, waiters);
  // A name may have a port or an id in it, and is needed only if there is no line.
  const fingerprint = fingerprintOf(kind, guilty, resource && (guilty.length > 0 ? resource.kind : labelOf(resource)));
  const waits = blame.waiters.map((id) => graph.node(id)).filter((node) => node.type === 'wait');
  const request = requestOf(waits, exam.snapshot.facts?.requests);
  const siteMissed = holders.some((holder) => holder.stack.length === 0);
  const firstWait = graph.node(blame.waiters[0]!);
  const timedOutAt = firstWait.type === 'wait' ? firstWait.timedOutAt : undefined;
  return {
    key: `${blame.reason} ${resource?.uid ?? fingerprint}${timedOutAt ? ` ${timedOutAt}` : ''}`,
    waiting: blame.waiters,
    ...(blame.delay?.isAll &&
      blame.delay.reason === 'guard' && { isOnlyDelayed: true, guardsToSeal: blame.delay.guards }),
    ...(blame.delay?.isAll && blame.delay.isBrief && { isEarly: true }),
    ...(timedOutAt && { isOver: true }),
    blamed: blame.holders,
    ...(blame.cycle && { cycle: blame.cycle }),
    finding: {
      kind,
      confidence: blame.confirmed ? 'confirmed' : 'suspected',
      fingerprint,
      summary: `${subjectOf(resource)} ${predicateOf(exam, blame, summary)}${consequenceOf(exam, blame)}.`,
      ...(resource && { resource: describeResource(resource, siteMissed) }),
      ...(request && { request }),
      holders,
      waiters,
      ...(blame.cycle && { cycle: describeCycle(graph, blame.cycle, names) }),
      ...(!blame.confirmed && { unknown: unknownsOf(exam, blame) }),
      fix: (resource?.kind.includes('pool') && poolFix) || (resource?.kind === 'queue' && queueFix) || fix,
    },
  };
}

function predicateOf(exam: Examination, blame: Blame, summary: string): string {
  const { reason, holders } = blame;
  if (reason !== 'not-released' || !holders.every((id) => (exam.graph.node(id) as HoldNode).didThrow))
    return (mayBeHandedOn(exam, blame) ? HANDED_ON : '') + summary;
  const who = holders.length > 1 ? `its ${numeral(holders.length)} holders each` : 'its holder';
  return `is still held, since ${who} threw before releasing it`;
}

/** A guard can be stored anywhere, so that comes first in a suspicion that rests on who has it. */
function mayBeHandedOn({ graph }: Examination, { confirmed, reason, delay, holders }: Blame): boolean {
  const hasGuard = (id: NodeId): boolean => (graph.node(id) as HoldNode).claim?.guard !== undefined;
  return (
    !confirmed && (reason === 'not-released' ? holders.some(hasGuard) : reason === 'cycle' && delay?.reason === 'guard')
  );
}

function subjectOf(resource: ResourceNode | undefined): string {
  if (!resource) return 'A promise';
  const label = labelOf(resource);
  return resource.name === undefined ? `The ${label}` : `${label[0]!.toUpperCase()}${label.slice(1)}`;
}

function consequenceOf({ graph, snapshot }: Examination, { reason, waiters }: Blame): string {
  if (reason === 'idle' || reason === 'timed-out') return '';
  const count = waiters.reduce((sum, id) => sum + countOf(graph.node(id)), 0);
  const stuck = `; ${numeral(count)} ${count === 1 ? 'waiter is' : 'waiters are'} stuck`;
  return snapshot.drained ? `${stuck}, and nothing else is left to run` : stuck;
}

function deadlockOf(exam: Examination, blame: Blame): Deadlock {
  const cycle = blame.cycle ?? blame.holders;
  const [resource, another] = resourcesOf(exam.graph, cycle);
  if (!resource) return 'self-await';
  if (another) return 'lock-order';
  const nodes = cycle.map((id) => exam.graph.node(id));
  if (nodes.some((node) => node.type === 'hold' && node.isReading)) return 'reader-waits';
  if (nodes.some((node) => node.type === 'wait' && node.wants === 'idle')) return 'idle-inside';
  if (blame.holders.length > 1) return 'exhaustion';
  const asksAgain = nodes.some((node) => node.type === 'hold' && node.claim?.inner?.some(({ isRepeat }) => isRepeat));
  return asksAgain ? 'asks-again' : 'reentry';
}

function describeResource(
  { name, kind, library, capacity, stack, knownSites }: ResourceNode,
  siteMissed: boolean,
): FindingResource {
  return {
    ...(name !== undefined && { name }),
    kind,
    ...(library !== undefined && { library }),
    ...(Number.isFinite(capacity) && { capacity }),
    ...(stack?.length && { stack }),
    ...(siteMissed && { knownSites: knownSites ?? [] }),
  };
}

/** The uncertain ways out that stand between this suspicion and its proof. */
function unknownsOf(exam: Examination, blame: Blame): string[] {
  const involved = reach([...blame.holders, ...blame.waiters.slice(0, 1)], exam.stuckNeeds);
  const reasons = [...involved].flatMap((id) =>
    (exam.graph.node(id).escapes ?? [])
      .filter(({ certainty, via }) => certainty !== 'sure' && (via === undefined || !exam.hopeless.has(via)))
      .map((escape) => escape.why),
  );
  if (blame.reason === 'timed-out') return ['Whether the holders were stuck, or only slow, was not seen.'];
  if (blame.delay) reasons.unshift(blame.delay.why);
  return reasons.length > 0
    ? [...new Set(reasons)].slice(0, MAX_UNKNOWNS)
    : ['What the holder waits for may yet happen.'];
}
