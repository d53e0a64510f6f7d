import type { Stack } from '../core/call-site.js';
import type { GraphNode, NodeId } from '../snapshot/graph.js';
import { reach } from '../core/graph.js';
import type { Examination } from './examination.js';
import type { Party } from './finding.js';
import type { ResourceNames } from './names.js';
import { bottomBelow } from './pending/bottoms.js';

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
    const parkedAt = node.parkedAt ?? whereParked(exam, node.by[0]);
    const bottom = state === undefined || node.fault ? undefined : bottomBelow(parkedAt?.[0], exam.snapshot.facts);
    if (bottom) return { ...party, state: `is waiting for ${bottom.phrase}`, parkedAt: bottom.stack };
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
  return fold(ids, (id) => describeParty(exam, id, names), { acrossNames: true });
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

/** The nearest line that an actor is known to be waiting at. */
function whereParked(exam: Examination, actor: NodeId | undefined): Stack | undefined {
  if (actor === undefined) return undefined;
  const hasLine = (id: NodeId): boolean => Boolean(exam.graph.node(id).stack?.length);
  const below = reach([actor], (id) =>
    hasLine(id) || exam.graph.node(id).type !== 'actor' ? [] : exam.stuckNeeds(id),
  );
  const nearest = [...below].find(hasLine);
  return nearest === undefined ? undefined : exam.graph.node(nearest).stack;
}

function located(field: 'parkedAt' | 'stoppedAt', stack: Stack | undefined): Partial<Party> {
  return stack?.length ? { [field]: stack } : {};
}

function sharedFrames(a: Stack, b: Stack): Stack {
  const parting = a === b ? -1 : a.findIndex(({ file, line }, at) => file !== b[at]?.file || line !== b[at].line);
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
