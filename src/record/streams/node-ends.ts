import type { ChildProcess } from 'node:child_process';
import { EventEmitter } from 'node:events';
import { End } from './end.js';
import { notesOf } from './notes.js';

/** State is read here rather than through getters, which a subclass may override and readable-stream may lack. */
export interface NodeStream extends EventEmitter {
  _readableState?: {
    length: number;
    highWaterMark: number;
    flowing: boolean | null;
    reading: boolean;
    ended: boolean;
    endEmitted: boolean;
    destroyed: boolean;
    dataEmitted?: boolean;
    pipes: NodeStream | NodeStream[] | null;
  };
  _writableState?: { length: number; needDrain: boolean; finished: boolean; destroyed: boolean };
  _handle?: { bytesRead?: number } | null;
}

export function isNodeStream(value: unknown): value is NodeStream {
  return value instanceof EventEmitter && ('_readableState' in value || '_writableState' in value);
}

/** A socket or an HTTP message: a peer writes what it reads, and may close it at any time. */
export function hasPeer(stream: object): boolean {
  return 'setTimeout' in stream;
}

export function nodeOutlet(stream: NodeStream): End {
  return (notesOf(stream).outlet ??= new NodeOutlet(stream));
}

export function nodeInlet(stream: NodeStream): End {
  return (notesOf(stream).inlet ??= new NodeInlet(stream));
}

class NodeOutlet extends End<NodeStream> {
  protected isDone({ _readableState: state }: NodeStream): boolean {
    return !state || state.endEmitted || state.destroyed;
  }

  isFull(stream: NodeStream): boolean {
    const { length, highWaterMark, reading, ended } = stream._readableState!;
    if (length > 0) return length >= highWaterMark;
    // Any other stream, such as one from `compose` or `fromWeb`, takes nothing in until it is asked.
    return !reading && !ended && !hasPeer(stream) && !('_transform' in stream);
  }

  override flow(stream: NodeStream): 'moving' | 'unread' | 'paused' {
    if (stream._readableState!.flowing) return 'moving';
    const { listenerCount } = EventEmitter.prototype;
    return listenerCount.call(stream, 'data') + listenerCount.call(stream, 'readable') > 0 ? 'paused' : 'unread';
  }

  override next(stream: NodeStream): End[] {
    const waitedFor = pipesOf(stream).filter((target) => target._writableState?.needDrain);
    return [...waitedFor.map(nodeInlet), ...this.feeds];
  }

  override sources(stream: NodeStream): End[] {
    const linked = super.sources(stream);
    return stream._writableState && !hasPeer(stream) ? [...linked, nodeInlet(stream)] : linked;
  }

  override isFeeding(target: End): boolean {
    const stream = this.open;
    return stream !== undefined && (this.feeds.includes(target) || pipesOf(stream).includes(target.stream as never));
  }

  override needsReader(stream: NodeStream): boolean {
    const { length, reading, ended } = stream._readableState!;
    // A message whose body is yet to come will not end by itself either.
    return length > 0 || (!stream._writableState && !reading && !ended);
  }

  override wasRead(stream: NodeStream): boolean {
    return stream._readableState!.dataEmitted === true;
  }

  override level(stream: NodeStream): number {
    return stream._readableState!.length + 3 * (stream._writableState?.length ?? 0) + (stream._handle?.bytesRead ?? 0);
  }
}

class NodeInlet extends End<NodeStream> {
  protected isDone({ _writableState: state }: NodeStream): boolean {
    return state !== undefined && (state.finished || state.destroyed);
  }

  isFull({ _writableState: state }: NodeStream): boolean {
    return state !== undefined && state.length > 0;
  }

  override next(stream: NodeStream): End[] {
    return stream._readableState && this.feeds.length === 0 ? [nodeOutlet(stream)] : this.feeds;
  }
}

/** A child stands between its stdin and its other pipes, and stops when any of those is full. */
class ProcessEnd extends End<ChildProcess> {
  protected isDone(child: ChildProcess): boolean {
    const handle = (child as { _handle?: { hasRef?(): boolean } | null })._handle;
    // Nobody is waiting for a child that was unreferenced.
    return !handle || handle.hasRef?.() === false;
  }

  isFull(): boolean {
    return true;
  }
}

function pipesOf(stream: NodeStream): NodeStream[] {
  return [stream._readableState!.pipes ?? []].flat();
}

export function childEnd(child: ChildProcess): End {
  return (notesOf(child).inlet ??= new ProcessEnd(child));
}
