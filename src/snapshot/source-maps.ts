import { mapStack } from '../core/source-maps.js';
import type { Stack, StackFrame } from '../core/stack.js';
import type { Facts, HandleFact, NearFact } from './facts.js';
import type { Snapshot } from './graph.js';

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
  return { ...snapshot, nodes, facts: snapshot.facts && mapFacts(snapshot.facts) };
}

/** The same facts, with every frame mapped to its source. */
export function mapFacts(facts: Facts): Facts {
  const mapped = new Map<StackFrame, StackFrame>();
  // One at a time, since a whole stack would lose the frames that say which library was called.
  const frame = (compiled: StackFrame): StackFrame =>
    mapped.get(compiled) ?? mapped.set(compiled, mapStack([compiled])[0] ?? compiled).get(compiled)!;
  const plain = <T extends { stack: Stack }>(fact: T): T => ({ ...fact, stack: fact.stack.map(frame) });
  const handle = (fact: HandleFact): HandleFact => ({
    ...plain(fact),
    callback: fact.callback && frame(fact.callback),
    calledAt: fact.calledAt?.map(frame),
  });
  const near = (fact?: NearFact): NearFact | undefined => fact && { ...fact, at: fact.at && frame(fact.at) };
  return {
    ...facts,
    waits: facts.waits?.map((wait) => ({
      ...plain(wait),
      functions: wait.functions?.map(frame),
      on: wait.on && { ...plain(wait.on), handles: wait.on.handles?.map(handle), near: near(wait.on.near) },
    })),
    handles: facts.handles?.map(handle),
    requests: facts.requests?.map((request) => ({ ...plain(request), near: near(request.near) })),
    closes: facts.closes?.map((close) => ({
      ...plain(close),
      calledAt: close.calledAt?.map(frame),
      connections: close.connections.map((each) => ({ ...each, request: each.request && plain(each.request) })),
    })),
    jobs: facts.jobs?.map(plain),
    mishaps: facts.mishaps?.map((mishap) => ({
      ...plain(mishap),
      endedAt: mishap.endedAt?.map(frame),
      handle: mishap.handle && handle(mishap.handle),
      near: near(mishap.near),
    })),
    queries: facts.queries?.map(plain),
  };
}
