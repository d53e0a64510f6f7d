import type { NodeId, ResourceNode } from '../snapshot/graph.js';
import type { Blame } from './blame.js';
import { reach } from './dependencies.js';
import type { Examination } from './examination.js';
import type { CycleStep, Finding, FindingResource } from './finding.js';
import { fingerprintOf } from './fingerprint.js';
import { countOf, describeHolders, describeWaiters } from './parties.js';
import { type Deadlock, labelOf, WORDING } from './wording.js';

export type UntimedFinding = Omit<Finding, 'foundAt' | 'confirmedAt' | 'resolvedAt'>;

export interface Diagnosed {
  /** The same for as long as the same hang lasts. */
  key: string;
  finding: UntimedFinding;
  /** Its nodes in the snapshot. Absent for a finding that no snapshot shows. */
  blamed?: NodeId[];
  cycle?: NodeId[];
}

const MAX_UNKNOWNS = 5;

export function describe(exam: Examination, blame: Blame): Diagnosed {
  const { graph } = exam;
  const resources = resourcesOf(exam, blame.holders.length > 0 ? blame.holders : blame.waiters);
  const [resource] = resources;
  const { kind, summary, state, fix } = WORDING[blame.reason === 'cycle' ? deadlockOf(exam, blame) : blame.reason];
  const holders = describeHolders(exam, blame.holders, state);
  const waiters = describeWaiters(exam, blame.waiters);
  const guilty = holders.some((holder) => holder.stack.length > 0) ? holders : waiters;
  const fingerprint = fingerprintOf(
    kind,
    guilty.map((party) => party.stack),
    resource && labelOf(resource),
  );
  const subject = resource ? labelOf(resource) : 'a promise';
  const waiting = blame.waiters.reduce((sum, id) => sum + countOf(graph.node(id)), 0);
  const tail =
    holders.length > 0 && resource ? `; ${waiting} ${waiting === 1 ? 'waiter is' : 'waiters are'} stuck` : '';
  const siteMissed = holders.some((holder) => holder.stack.length === 0);
  return {
    key: `${blame.reason} ${resource?.uid ?? fingerprint}`,
    blamed: blame.holders,
    ...(blame.cycle && { cycle: blame.cycle }),
    finding: {
      kind,
      confidence: blame.confirmed ? 'confirmed' : 'suspected',
      fingerprint,
      summary: `${subject[0]!.toUpperCase()}${subject.slice(1)} ${summary}${tail}.`,
      ...(resource && { resource: describeResource(resource, siteMissed) }),
      holders,
      waiters,
      ...(blame.cycle && { cycle: describeCycle(exam, blame.cycle) }),
      ...(!blame.confirmed && { unknown: unknownsOf(exam, blame) }),
      fix,
    },
  };
}

/** In a stable order, so that the first names the finding in every snapshot. */
function resourcesOf({ graph }: Examination, ids: NodeId[]): ResourceNode[] {
  const resources = new Set(ids.flatMap((id) => graph.resourceOf(id) ?? []));
  return [...resources]
    .map((id) => graph.node(id) as ResourceNode)
    .sort((a, b) => a.uid.length - b.uid.length || (a.uid < b.uid ? -1 : 1));
}

function deadlockOf(exam: Examination, blame: Blame): Deadlock {
  const cycle = blame.cycle ?? blame.holders;
  const [resource, another] = resourcesOf(exam, cycle);
  if (!resource) return 'self-await';
  if (another) return 'lock-order';
  const nodes = cycle.map((id) => exam.graph.node(id));
  if (nodes.some((node) => node.type === 'wait' && node.wants === 'idle')) return 'idle-inside';
  return blame.holders.length > 1 ? 'exhaustion' : 'reentry';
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

function describeCycle({ graph }: Examination, cycle: NodeId[]): CycleStep[] {
  const isBare = graph.ofType('hold', cycle).length === 0;
  return cycle.flatMap((id): CycleStep[] => {
    const node = graph.node(id);
    const step = (text: string): CycleStep[] => [{ text, ...(node.stack?.length && { stack: node.stack }) }];
    if (node.type === 'resource') return [];
    if (node.type === 'actor') return isBare && node.stack?.length ? step(`${labelOf(node)} waits`) : [];
    const resource = labelOf(graph.node(node.resource));
    const named = node.name === undefined ? undefined : `"${node.name}"`;
    if (node.type === 'hold') return step(`${named ?? 'the holder'} has ${resource}`);
    const wait = node.wants === 'idle' ? `${resource} to go idle` : resource;
    return step(`and cannot let go until ${named ?? 'this line'} ${node.wants === 'idle' ? 'sees' : 'gets'} ${wait}`);
  });
}

/** The uncertain ways out that stand between this suspicion and its proof. */
function unknownsOf(exam: Examination, blame: Blame): string[] {
  const involved = reach([...blame.holders, ...blame.waiters.slice(0, 1)], exam.stuckNeeds);
  const reasons = [...involved].flatMap((id) =>
    (exam.graph.node(id).escapes ?? [])
      .filter(({ certainty, via }) => certainty !== 'sure' && (via === undefined || !exam.hopeless.has(via)))
      .map((escape) => escape.why),
  );
  return reasons.length > 0
    ? [...new Set(reasons)].slice(0, MAX_UNKNOWNS)
    : ['What the holder waits for may yet happen.'];
}
