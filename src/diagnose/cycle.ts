import type { Stack } from '../core/call-site.js';
import type { HoldNode, NodeId, ResourceNode, WaitNode } from '../snapshot/graph.js';
import type { Dependencies } from './dependencies.js';
import type { CycleStep } from './finding.js';
import { labelOf, type ResourceNames } from './names.js';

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
  if (isBuffer(node)) return `${resource} was made`;
  return `${name === undefined ? 'a holder' : `"${name}"`} asked for ${resource}`;
}

function waitClause(wait: WaitNode, hold: HoldNode | undefined, node: ResourceNode, resource: string): string {
  const wanted = isBuffer(node)
    ? `${resource} to be read`
    : wait.wants === 'idle'
      ? `${resource} to go idle`
      : `${resource}${hold?.resource === wait.resource ? ' again' : ''}`;
  if (!hold?.fault) return `before it lets go, it waits for ${wanted}`;
  return `${hold.fault === 'unpolled' ? 'its task, instead of polling it,' : 'whoever should drive it'} waits for ${wanted}`;
}

/** Nobody asks for room in a stream: its data takes it. */
function isBuffer({ kind }: ResourceNode): boolean {
  return kind === 'stream' || kind === 'pipe';
}

function step(text: string, stack: Stack | undefined): CycleStep {
  return { text, ...(stack?.length && { stack }) };
}
