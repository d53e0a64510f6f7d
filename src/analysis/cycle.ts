import type { Stack } from '../core/call-site.js';
import type { HoldNode, NodeId, WaitNode } from '../snapshot/graph.js';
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
    const resource = names.the(graph.node(node.resource));
    if (node.type === 'wait') return [step(waitClause(node, lastHold, resource), node.stack)];
    lastHold = node;
    return [step(`${node.name === undefined ? 'a holder' : `"${node.name}"`} asked for ${resource}`, node.stack)];
  });
}

function waitClause(wait: WaitNode, hold: HoldNode | undefined, resource: string): string {
  const subject = hold?.fault ? 'nobody will drive it until' : 'it cannot let go until';
  if (wait.wants === 'idle') return `${subject} ${resource} is idle, which is awaited`;
  return `${subject} ${resource} is granted${hold?.resource === wait.resource ? ' again' : ''}, to the request`;
}

function step(text: string, stack: Stack | undefined): CycleStep {
  return { text, ...(stack?.length && { stack }) };
}
