/** Reads the state of each kind of end. No getter of a stream's runs: a subclass may override it, and readable-stream may lack it. */
import { EventEmitter } from 'node:events';
import { Readable, Writable } from 'node:stream';
import { hiddenField } from '../../core/hidden-fields.js';
import { tracing } from '../../core/tracing.js';
import { type End, type EndState, existingNotes, inletOf } from './notes.js';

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
  /** A socket's, or a child's. */
  _handle?: { bytesRead?: number; hasRef?(): boolean } | null;
}

/** The fields of Node's web streams, readers and controllers that are read here. The standard has no way to look. */
interface WebState {
  state: string;
  stream?: object;
  disturbed: boolean;
  reader?: object;
  controller: { desiredSize: number | null };
  queue: { length: number };
  readRequests?: { length: number };
  readIntoRequests?: { length: number };
}

const MOVING: EndState = { flow: 'moving', isFull: false, next: [] };
const { listenerCount } = EventEmitter.prototype;

export const webStateOf = hiddenField<WebState>('kState');

export function isNodeStream(value: unknown): value is NodeStream {
  return value instanceof EventEmitter && ('_readableState' in value || '_writableState' in value);
}

/** A socket or an HTTP message: a peer writes what it reads, and may close it at any time. */
export function hasPeer(stream: object): boolean {
  return 'setTimeout' in stream;
}

/** Undefined once nothing more can pass through it. */
export function stateOf(end: End): EndState | undefined {
  const { kind, inlet } = end.notes;
  const stream = end.notes.stream.deref();
  if (!stream) return kind === 'web' ? collectedWebEnd(end) : end.lastState;
  if (kind === 'web') return end === inlet ? webInlet(end, stream) : webOutlet(end, stream);
  if (kind === 'child') return childEnd(end, stream as NodeStream);
  return end === inlet ? nodeInlet(end, stream as NodeStream) : nodeOutlet(end, stream as NodeStream);
}

/** Whether data still goes from `source` to `target`. */
export function isFeeding(source: End, target: End): boolean {
  const stream = source.notes.stream.deref() as NodeStream | undefined;
  if (!stateOf(source)) return false;
  if (!stream || source.feeds.includes(target)) return true;
  return pipesOf(stream).includes(target.notes.stream.deref() as NodeStream);
}

/**
 * A hung stream is often garbage, and so is one that has finished. So the state is kept after every change, which is
 * possible only for Node's own streams, and only under `trace: all`.
 */
export function noteChanged(stream: object | undefined): void {
  const notes = tracing.all && (stream instanceof Readable || stream instanceof Writable) && existingNotes(stream);
  if (!notes) return;
  notes.inlet.lastState = nodeInlet(notes.inlet, stream);
  notes.outlet.lastState = nodeOutlet(notes.outlet, stream);
}

function nodeOutlet(end: End, stream: NodeStream): EndState | undefined {
  const state = stream._readableState;
  if (!state || state.endEmitted || state.destroyed) return undefined;
  const isFedByInlet = stream._writableState !== undefined && !hasPeer(stream);
  if (state.flowing) return { ...MOVING, isFedByInlet };
  const { length } = state;
  const isAtRest = !state.reading && !state.ended;
  // Any stream but these, such as one from `compose` or `fromWeb`, takes nothing in until it is asked.
  const readsAhead = hasPeer(stream) || '_transform' in stream;
  const waitedFor = pipesOf(stream).filter((target) => target._writableState?.needDrain);
  return {
    flow: listenerCount.call(stream, 'data') + listenerCount.call(stream, 'readable') > 0 ? 'paused' : 'unread',
    isFull: length > 0 ? length >= state.highWaterMark : isAtRest && !readsAhead,
    next: [...waitedFor.map(inletOf), ...end.feeds],
    // A message whose body is yet to come will not end by itself either.
    needsReader: length > 0 || (isAtRest && !stream._writableState),
    wasRead: state.dataEmitted,
    isFedByInlet,
    levels: [length, stream._writableState?.length ?? 0, stream._handle?.bytesRead ?? 0],
  };
}

function nodeInlet({ feeds, notes }: End, stream: NodeStream): EndState | undefined {
  const state = stream._writableState;
  if (state?.finished || state?.destroyed) return undefined;
  const next = stream._readableState && feeds.length === 0 ? [notes.outlet] : feeds;
  return { flow: 'paused', isFull: Boolean(state?.length), next };
}

/** It stops when any of its pipes is full. Nobody is waiting for a child that was unreferenced. */
function childEnd({ feeds }: End, { _handle: handle }: NodeStream): EndState | undefined {
  return handle && handle.hasRef?.() !== false ? { flow: 'paused', isFull: true, next: feeds } : undefined;
}

function webOutlet({ feeds }: End, stream: object): EndState | undefined {
  const state = webStateOf(stream);
  if (state?.state !== 'readable') return undefined;
  const reader = state.reader && webStateOf(state.reader);
  if ((reader?.readRequests ?? reader?.readIntoRequests)?.length) return MOVING;
  const room = state.controller.desiredSize!;
  const flow = reader && (feeds.length > 0 || state.disturbed) ? 'paused' : 'unread';
  return { flow, isFull: room <= 0, next: feeds, needsReader: true, wasRead: state.disturbed, levels: [room] };
}

/** A chunk stays in the queue until it has been written. */
function webInlet({ feeds }: End, stream: object): EndState | undefined {
  const state = webStateOf(stream);
  if (state?.state !== 'writable') return undefined;
  return { flow: 'paused', isFull: webStateOf(state.controller)!.queue.length > 0, next: feeds };
}

/** Every wait for a web stream has a promise. If that is pending and the stream is gone, nothing could get through. */
function collectedWebEnd(end: End): EndState {
  const wasRead = end.notes.moves > 0;
  const isUnread = end === end.notes.outlet && !wasRead && end.feeds.length === 0;
  return { flow: isUnread ? 'unread' : 'paused', isFull: true, next: end.feeds, needsReader: true, wasRead };
}

function pipesOf(stream: NodeStream): NodeStream[] {
  const pipes = stream._readableState?.pipes ?? [];
  return Array.isArray(pipes) ? pipes : [pipes];
}

/** Says that data goes from `source` to `target`, by some way that the streams' own state does not show. */
export function link(source: End, target: End): void {
  source.feeds.push(target);
  addSource(source, target);
}

/** For `pipe`, which a stream remembers only at its source. */
export function addSource(source: End, target: End): void {
  // Swept at each doubling, since a log's stream outlives thousands of sources.
  if (Number.isInteger(Math.log2(target.fedBy.length))) {
    target.fedBy = target.fedBy.filter(
      (other) => other !== source && other.notes.stream.deref() && isFeeding(other, target),
    );
  }
  target.fedBy.push(source);
  noteChanged(source.notes.stream.deref());
  noteChanged(target.notes.stream.deref());
}
