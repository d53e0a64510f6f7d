/**
 * The one rule for streams: follow the data to the buffer that holds it up, if there is one. That buffer is the jam.
 * Anyone who has a stream can still read or destroy it, so a jam is never proof.
 */
import type { ActorNode, GraphNode, HoldNode, NodeId, Snapshot } from '../../snapshot/graph.js';
import { type EndId, MAX_STEPS, type StreamEnd, type StreamWait } from '../../snapshot/streams/facts.js';
import { escapeOf } from '../ways-out.js';
import { locateGuard } from './guards.js';

export function judgeStreams(snapshot: Snapshot): Snapshot {
  const { ends = [], waits = [] } = snapshot.streams ?? {};
  if (ends.length === 0) return snapshot;
  const nodes = snapshot.nodes.map((node) => (node.type === 'hold' ? judgeBody(node, ends) : node));
  const buffers = new Map<EndId, NodeId>();
  for (const wait of waits) {
    const jam = jamOf(ends, wait);
    if (jam === undefined) continue;
    if (!buffers.has(jam)) buffers.set(jam, addBuffer(nodes, ends[jam]!, wait));
    addWait(nodes, wait, buffers.get(jam)!);
  }
  return { ...snapshot, nodes, streams: undefined };
}

/** A connection is held until its response has been read, so a jam on the body's way is what holds it. */
function judgeBody(hold: HoldNode, ends: StreamEnd[]): HoldNode {
  const id = hold.claim?.stream === undefined ? undefined : jamAhead(ends, hold.claim.stream, true);
  if (id === undefined) return hold;
  const jam = ends[id]!;
  const since = Math.max(hold.since ?? -Infinity, jam.since ?? -Infinity);
  return { ...hold, since, ...(stoppedReader(jam) ?? { claim: { ...hold.claim, unread: 'body', isShared: true } }) };
}

/** A jam is a resource whose one permit is held by the data in it. Returns that resource. */
function addBuffer(nodes: GraphNode[], jam: StreamEnd, first: StreamWait): NodeId {
  const { id: uid, name, child, since } = jam;
  const [kind, library] = child ? ['pipe', 'node:child_process'] : ['stream', 'node:stream'];
  const resource =
    nodes.push({ type: 'resource', uid, kind, name, library, capacity: 1, free: 0, isPlainAsync: true }) - 1;
  const holder = stoppedReader(jam) ?? missingReader(jam, nodes);
  const stack = jam.stack?.length ? jam.stack : first.stack;
  nodes.push({
    type: 'hold',
    resource,
    permits: 1,
    since,
    stack,
    ...holder,
    waysOut: child?.canEnd ? [{ way: 'can-end' }] : [],
  });
  return resource;
}

/** Whoever has the last chunk will come back for more. */
function stoppedReader({ chunk }: StreamEnd): Pick<HoldNode, 'by' | 'isReading' | 'escapes'> | undefined {
  const by = chunk ? locateGuard(chunk).by : [];
  return by.length > 0 ? { by, isReading: true, escapes: [escapeOf('stream-destroyed')] } : undefined;
}

/** Its maker may be about to read it, unless it has moved on to another `await` since the data stopped. */
function missingReader(
  { maker, child, since = 0 }: StreamEnd,
  nodes: GraphNode[],
): Pick<HoldNode, 'by' | 'fault' | 'escapes'> {
  const by = maker !== undefined && (nodes[maker]!.since ?? 0) <= since ? [maker] : [];
  return { by, fault: child ? 'unread-pipe' : 'unread-stream', escapes: [escapeOf('late-reader')] };
}

/** The promise that a wait returned stands for it. So does a `new Promise` that it was begun in, unless a timer settles that. */
function addWait(nodes: GraphNode[], wait: StreamWait, resource: NodeId): void {
  const { since, stack, isReturned } = wait;
  const actor = nodes[wait.actor] as ActorNode;
  const canEnd = wait.canEnd || actor.role === 'timer';
  const on = [nodes.push({ type: 'wait', resource, wants: 1, since, stack, canEnd }) - 1];
  if (!isReturned && !actor.waysOut?.some(({ way }) => way === 'by-hand')) return;
  nodes[wait.actor] = { ...actor, role: 'request', needs: 'any', on, waysOut: [], byHand: undefined };
}

/**
 * The end that keeps `id` from moving: it has no reader, or its reader is doing something else.
 * With `evenWithRoom`, `id` itself need not be full. Nothing, if data is moving or a sink is merely slow.
 */
export function jamAhead(ends: StreamEnd[], id: EndId, evenWithRoom = false, walk = { steps: 0 }): EndId | undefined {
  const end = ends[id]!;
  if (end.flow === 'moving' || walk.steps++ > MAX_STEPS) return undefined;
  if (end.flow === 'unread' || end.next.length === 0) {
    const isIdle = end.flow === 'unread' || end.chunk !== undefined;
    return isIdle && (evenWithRoom || end.isFull) ? id : undefined;
  }
  const jams = end.next.map((next) => (ends[next]!.isFull ? jamAhead(ends, next, false, walk) : undefined));
  const found = jams.filter((jam) => jam !== undefined);
  // A pipe is held up by its slowest branch, and most surely by one with no reader. A tee waits only for its fastest.
  if (!end.outrunsSlowest) return found.find((jam) => !ends[jam]!.chunk) ?? found[0];
  return found.length < jams.length ? undefined : (found.find((jam) => ends[jam]!.chunk) ?? found[0]);
}

/** The end that keeps data from reaching `id`, as when its source is also piped to a branch that nobody reads. */
export function jamBehind(ends: StreamEnd[], id: EndId, walk = { steps: 0 }): EndId | undefined {
  if (walk.steps++ > MAX_STEPS) return undefined;
  const jams = ends[id]!.sources.map((source) => jamAhead(ends, source, false, walk) ?? jamBehind(ends, source, walk));
  return jams.includes(undefined) ? undefined : jams[0];
}

/** The jam that `wait` is behind, if anybody minds. */
export function jamOf(ends: StreamEnd[], wait: StreamWait): EndId | undefined {
  const { isFull, needsReader = false } = ends[wait.end]!;
  const ahead =
    wait.wants !== 'room' || isFull ? jamAhead(ends, wait.end, wait.wants === 'end' && needsReader) : undefined;
  const jam = ahead ?? jamBehind(ends, wait.end);
  return jam !== undefined && isMinded(wait, ends[jam]!) ? jam : undefined;
}

/** A listener may only be tidying up after a stream that was left on purpose, and a lost race waits for nothing. */
function isMinded({ noticedBy, mustBeAwaited, isUsers }: StreamWait, jam: StreamEnd): boolean {
  if (noticedBy !== 'callback' || mustBeAwaited) return noticedBy === 'function';
  return jam.child !== undefined || (isUsers && !jam.wasRead);
}
