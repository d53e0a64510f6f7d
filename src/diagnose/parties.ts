/** How a finding names its holders, its waiters, its resources and the steps of its cycle. */
import type { Stack } from '../core/call-site.js';
import { reach } from '../core/graph.js';
import type { GraphNode, HoldNode, NodeId, ResourceNode, WaitNode } from '../snapshot/graph.js';
import type { Dependencies } from './dependencies.js';
import type { Examination } from './examination.js';
import { type CycleStep, isFlow, type Party } from './finding.js';
import { groupBy } from './groups.js';
import { hasUserFrame, isSameLine } from './lines.js';
import { waitOfHolder } from './pending.js';

const MAX_PARTIES = 50;

export function describeHolders(
  exam: Examination,
  ids: NodeId[],
  names: ResourceNames,
  state: string | undefined,
): Party[] {
  return fold(ids, (id) => {
    const node = exam.graph.node(id);
    const party = describeParty(exam, id, names);
    if (node.type === 'wait') return { ...party, stack: node.discardedAt ?? [], count: 1, durationMs: 0, state };
    if (node.type !== 'hold') return { ...party, ...(state && { state }) };
    const parked = whereParked(exam, node.by[0]);
    const wait = node.fault ? undefined : waitOfHolder(node.claimId, parked, exam.snapshot.facts);
    const known = node.parkedAt ?? parked?.stack;
    // In a cycle, the graph's own line is the one that closes it.
    const isBetter = wait && (!known || (hasUserFrame(wait.stack) && (state !== undefined || !hasUserFrame(known))));
    const parkedAt = isBetter ? wait.stack : known;
    if (wait && state !== undefined) return { ...party, state: `is waiting for ${wait.phrase}`, parkedAt };
    return {
      ...party,
      state:
        node.didThrow && node.fault === 'not-released'
          ? 'threw before releasing it'
          : (state ?? 'is stuck waiting too'),
      // The holder of a fault is at rest: whatever its releasers wait for is where they stopped driving it.
      ...(node.fault && !node.parkedAt
        ? located('stoppedAt', node.stoppedAt ?? parkedAt)
        : { ...located('parkedAt', parkedAt), ...located('stoppedAt', node.stoppedAt) }),
    };
  });
}

export function describeWaiters(exam: Examination, ids: NodeId[], names: ResourceNames): Party[] {
  return fold(ids, (id) => describeParty(exam, id, names), { acrossNames: true }).map((party) => {
    // A query builder asks with none of the user's code on the stack.
    const wait = hasUserFrame(party.stack) ? undefined : waitOfHolder(undefined, party, exam.snapshot.facts);
    return wait && hasUserFrame(wait.stack) ? { ...party, parkedAt: wait.stack } : party;
  });
}

function describeParty(exam: Examination, id: NodeId, names: ResourceNames): Party {
  const node = exam.graph.node(id);
  const resource = exam.graph.resourceOf(id);
  return {
    ...(node.name !== undefined && { name: node.name }),
    stack: node.stack ?? [],
    count: countOf(node),
    durationMs: Math.round(exam.ageOf(node)),
    ...(resource !== undefined && { resource: names.label(exam.graph.node(resource)) }),
  };
}

export function countOf(node: GraphNode): number {
  return node.type === 'wait' ? (node.count ?? 1) : 1;
}

/** The lines that a fingerprint is made of: the holders', or the waiters' if none of those was recorded. */
export function guiltyStacks(holders: Party[], waiters: Party[]): Stack[] {
  const recorded = (parties: Party[]): Stack[] => parties.map(({ stack }) => stack).filter(({ length }) => length > 0);
  return recorded(holders).length > 0 ? recorded(holders) : recorded(waiters);
}

/** The nearest node with a line that an actor is known to be waiting at. */
function whereParked(exam: Examination, actor: NodeId | undefined): GraphNode | undefined {
  if (actor === undefined) return undefined;
  const { hasLine } = exam.graph;
  const below = reach([actor], (id) =>
    hasLine(id) || exam.graph.node(id).type !== 'actor' ? [] : exam.stuckNeeds(id),
  );
  const nearest = [...below].find(hasLine);
  return nearest === undefined ? undefined : exam.graph.node(nearest);
}

function located(field: 'parkedAt' | 'stoppedAt', stack: Stack | undefined): Partial<Party> {
  return stack?.length ? { [field]: stack } : {};
}

function sharedFrames(a: Stack, b: Stack): Stack {
  const parting = a === b ? -1 : a.findIndex((frame, at) => !isSameLine(frame, b[at]));
  return parting < 0 ? a : a.slice(0, parting);
}

/** Groups equal parties by their line and its caller, since the line may be a shared helper's. Beyond the limit they are only counted. */
function fold(ids: NodeId[], describe: (id: NodeId) => Party, { acrossNames = false } = {}): Party[] {
  const groups = new Map<string, Party>();
  for (const party of ids.map(describe)) {
    const own = JSON.stringify([
      party.stack.slice(0, 2),
      party.resource,
      acrossNames || party.name,
      party.parkedAt?.[0],
    ]);
    const key = groups.has(own) || groups.size < MAX_PARTIES ? own : 'rest';
    const group = groups.get(key);
    if (!group) {
      groups.set(key, key === own ? party : { ...party, stack: [] });
      continue;
    }
    group.stack = sharedFrames(group.stack, party.stack);
    group.count += party.count;
    group.durationMs = Math.max(group.durationMs, party.durationMs);
    if (group.name !== party.name && acrossNames) delete group.name;
  }
  return [...groups.values()];
}

/** `mutex "settings"`, `queue (p-queue)`, `task "main"`. */
export function labelOf(node: GraphNode): string {
  const noun = node.type === 'resource' ? node.kind : node.type === 'actor' ? node.role : node.type;
  if (node.name !== undefined) return `${noun} "${node.name}"`;
  return node.type === 'resource' && node.library ? `${noun} (${node.library})` : noun;
}

/** The resources of some holds and waits, in a stable order, so that the first is the same in every snapshot. */
export function resourcesOf(graph: Dependencies, ids: NodeId[]): ResourceNode[] {
  const resources = new Set(ids.flatMap((id) => graph.resourceOf(id) ?? []));
  return [...resources]
    .map((id) => graph.node(id) as ResourceNode)
    .sort((a, b) => a.uid.length - b.uid.length || (a.uid < b.uid ? -1 : 1));
}

/** What one finding calls its resources. Those that would read the same are numbered. */
export class ResourceNames {
  readonly #numbers = new Map<GraphNode, number>();

  constructor(resources: ResourceNode[]) {
    for (const group of groupBy(resources, labelOf)) {
      if (group.length > 1) for (const [index, resource] of group.entries()) this.#numbers.set(resource, index + 1);
    }
  }

  label(resource: GraphNode): string {
    const number = this.#numbers.get(resource);
    return number === undefined ? labelOf(resource) : `${labelOf(resource)} #${number}`;
  }

  /** As the object of a sentence. */
  the(resource: GraphNode): string {
    return resource.name === undefined && !this.#numbers.has(resource)
      ? `the ${labelOf(resource)}`
      : this.label(resource);
  }
}

/** Tells a cycle as clauses, each of which can be followed by "at FILE:LINE". */
export function describeCycle(graph: Dependencies, cycle: NodeId[], names: ResourceNames): CycleStep[] {
  const isBare = graph.ofType('hold', cycle).length === 0;
  let lastHold: HoldNode | undefined;
  return cycle.flatMap((id): CycleStep[] => {
    const node = graph.node(id);
    if (node.type === 'resource') return [];
    if (node.type === 'actor') {
      const subject = node.stack?.[0]?.function ?? labelOf(node);
      return isBare && node.stack?.length ? [step(`${subject} waits for the next`, node.stack)] : [];
    }
    const resource = graph.node(node.resource) as ResourceNode;
    if (node.type === 'wait') return [step(waitClause(node, lastHold, resource, names.the(resource)), node.stack)];
    lastHold = node;
    return [step(holdClause(node, resource, names.the(resource)), node.stack)];
  });
}

function holdClause({ name }: HoldNode, node: ResourceNode, resource: string): string {
  if (isFlow(node)) return `${resource} was made`;
  return `${name === undefined ? 'a holder' : `"${name}"`} asked for ${resource}`;
}

function waitClause(wait: WaitNode, hold: HoldNode | undefined, node: ResourceNode, resource: string): string {
  const wanted = isFlow(node)
    ? `${resource} to be read`
    : wait.wants === 'idle'
      ? `${resource} to go idle`
      : `${resource}${hold?.resource === wait.resource ? ' again' : ''}`;
  if (!hold?.fault) return `before it lets go, it waits for ${wanted}`;
  return `${hold.fault === 'unpolled' ? 'its task, instead of polling it,' : 'whoever should drive it'} waits for ${wanted}`;
}

export function step(text: string, stack: Stack | undefined): CycleStep {
  return { text, ...(stack?.length && { stack }) };
}
