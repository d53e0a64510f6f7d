import { mapStack } from '../core/source-maps.js';
import type { Stack } from '../core/stack.js';
import type { Snapshot } from './graph.js';
import { mapFacts } from './map-facts.js';

/** Maps the frames of compiled files to their sources, which Node does only under `--enable-source-maps`. */
export function mapSnapshot(snapshot: Snapshot): Snapshot {
  const mapped = new Map<Stack, Stack>();
  const map = (stack: Stack): Stack => {
    if (!mapped.has(stack)) mapped.set(stack, mapStack(stack));
    return mapped.get(stack)!;
  };
  const nodes = snapshot.nodes.map((original) => {
    const node = { ...original };
    if (node.stack) node.stack = map(node.stack);
    if (node.type === 'resource' && node.knownSites) node.knownSites = node.knownSites.map(map);
    if (node.type === 'hold' && node.parkedAt) node.parkedAt = map(node.parkedAt);
    if (node.type === 'hold' && node.stoppedAt) node.stoppedAt = map(node.stoppedAt);
    if (node.type === 'wait' && node.discardedAt) node.discardedAt = map(node.discardedAt);
    if (node.type === 'wait' && snapshot.facts) node.functions &&= node.functions.flatMap((frame) => mapStack([frame]));
    return node;
  });
  return { ...snapshot, nodes, facts: snapshot.facts && mapFacts(snapshot.facts, mapStack) };
}
