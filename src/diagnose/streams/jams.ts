/** The one rule for streams: follow the data to the buffer that holds it up, if there is one. That buffer is the jam. */
import { type EndId, MAX_STEPS, type StreamEnd, type StreamWait } from '../../snapshot/streams/facts.js';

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
