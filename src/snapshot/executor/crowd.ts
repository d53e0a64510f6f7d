import { undrivenAround } from '../../executor/ancestry.js';
import type { ClaimRecord, PermitsRecord } from '../../executor/records.js';
import type { GraphBuilder } from '../builder.js';
import type { NodeId, WaitNode } from '../graph.js';
import type { Stacks } from './stacks.js';
import { pathOf } from './scopes.js';

/** Adds the waits on one resource that have no node of their own, equal ones folded. The queue may change at any yield. */
export function* foldWaits(
  graph: GraphBuilder,
  stacks: Stacks,
  permits: PermitsRecord,
  resource: NodeId,
): Generator<void> {
  const folded = new Map<string, WaitNode>();
  for (let claim = permits.queue.first; claim && claim.since <= graph.takenAt;) {
    if (graph.find('wait', claim) === undefined && isDriven(claim)) {
      const stack = stacks.ofRequest(claim);
      const wants = claim.wanted - claim.collected;
      const key = `${wants} ${stack[0]?.file} ${stack[0]?.line}`;
      const wait = folded.get(key);
      if (wait) wait.count!++;
      else {
        const first: WaitNode = { type: 'wait', resource, wants, since: claim.since, stack, count: 1 };
        folded.set(key, { ...first, name: pathOf(claim.frame!) });
        graph.add(folded.get(key)!);
      }
    }
    const next: ClaimRecord | undefined = claim.after;
    yield;
    // If both have left the queue, the place is lost, and the count stays short.
    claim = claim.stage === 'queued' ? claim.after : next?.stage === 'queued' ? next : undefined;
  }
}

/** A wait that nobody polls keeps nobody waiting, unless it holds something else. */
export function isDriven(claim: ClaimRecord): boolean {
  return undrivenAround(claim.frame!).length === 0;
}
