/** Node's streams, in three degrees: a response's readers, a child's own streams, and all. Each is patched only once something needs it. */
import { EventEmitter } from 'node:events';
import { Duplex, Readable, Transform, Writable } from 'node:stream';
import type { AnyFunction } from '../../core/patch.js';
import { FruitlessCaptures } from '../../core/site-budget.js';
import { slot } from '../../core/slot.js';
import { tracing } from '../../core/tracing.js';
import { type Call, intercept, type Interceptor } from '../../record/index.js';
import {
  addSource,
  areWaitsRecorded,
  existingNotes,
  hasPeer,
  inletOf,
  isFollowed,
  isInsideNewPromise,
  isNodeStream,
  listenerIn,
  type NodeStream,
  noteChanged,
  noteConnected,
  noteListener,
  noteMade,
  noteWait,
  observeListeners,
  outletOf,
  type WaitTarget,
} from '../../record/streams/index.js';
import { interceptOnce, isFirstPatch, isPatched } from '../intercept.js';
import { callerOf, interceptOwn, siteAbove, watchIteration } from './calls.js';

const EVENTS = new Set(['data', 'readable', 'end', 'drain', 'finish', 'close', 'exit', 'message']);
const CHILD_EVENTS = new Set(['close', 'exit', 'message']);
const MAX_LISTENER_TEXT = 2000;

/** The listeners that nobody but Node has ever added. They are nearly all that a busy program adds. */
const addedByNode = new FruitlessCaptures<string>();
const made = slot<NodeStream[]>();

const iterate = watchIteration();

/** Who reads each followed stream, and where it is piped. */
export function watchNodeReaders(): void {
  interceptOnce<NodeStream>(Readable.prototype, READING);
}

/** Who waits for one child, or for one stream that is connected to a child. No other stream pays for that. */
export function watchWaitsFor(emitter: EventEmitter): void {
  if (tracing.all || !isFirstPatch(emitter)) return;
  watchLineReaders();
  const methods: Record<PropertyKey, Interceptor<NodeStream>> = {
    ...{ on: listening, addListener: listening, prependListener: listening },
    ...(isNodeStream(emitter) && !isPatched(Readable.prototype) && READING),
    ...(Reflect.get(emitter, 'writable') === true && { ...WRITING, emit: pipedInto }),
  };
  for (const key of Reflect.ownKeys(methods))
    if (key in emitter) interceptOwn(emitter as NodeStream, key, methods[key]!);
}

/** A loop over lines waits for the stream that they come from. */
function watchLineReaders(): void {
  const prototype = Object.getPrototypeOf(process.getBuiltinModule('node:readline').Interface.prototype);
  if (!isFirstPatch(prototype)) return;
  intercept(prototype, { [Symbol.asyncIterator]: watchIteration((lines) => Reflect.get(lines, 'input')) });
}

/** Where every stream is made, who waits for it, and whether it is being read. */
export function watchAllNodeStreams(): void {
  watchNodeReaders();
  watchLineReaders();
  observeListeners(onListener);
  for (const { prototype } of [Writable, Duplex]) intercept(prototype, WRITING);
  // Every stream's constructor ends up here, those of Node's own and of readable-stream included.
  intercept<NodeStream>(EventEmitter, {
    init({ self: stream }) {
      if (!Object.hasOwn(stream, '_readableState') || existingNotes(stream)) return;
      // The line with `new` says more than a subclass's `super()`.
      noteMade(stream, stream.constructor.name, siteAbove(stream.constructor as AnyFunction));
      made.value?.push(stream);
    },
  });
  intercept(Readable.prototype, { read });
  intercept(Transform.prototype, { push: change });
  for (const { prototype } of [Readable, Writable, Duplex]) intercept(prototype, { destroy: change });
}

const change: Interceptor<NodeStream> = (call) => void (call.onExit = () => noteChanged(call.self));

const read: Interceptor<NodeStream> =
  ({ self: stream }) =>
  (chunk) => {
    const notes = existingNotes(stream);
    if (notes && chunk !== null) notes.moves++;
    noteChanged(stream);
  };

/** Under `trace: all`, a list that fills with the streams which `call` makes before it returns. */
export function streamsMadeBy(call: Call<unknown>): NodeStream[] {
  call.fill(made, []);
  return made.value!;
}

const pipe: Interceptor<NodeStream> = ({ self: source, args: [target] }) => {
  if (!isNodeStream(source) || Object(target) !== target || !(isFollowed(source) || isFollowed(target))) return;
  connect(source, target);
  return () => addSource(outletOf(source), inletOf(target));
};

/** A source that is not watched yet shows only in the event that it sends. */
const pipedInto: Interceptor<NodeStream> = ({ self: target, args: [event, source] }) => {
  if (event !== 'pipe' || !isNodeStream(source) || existingNotes(source)?.isNearChild) return;
  connect(source, target);
  addSource(outletOf(source), inletOf(target));
};

function connect(source: NodeStream, target: NodeStream): void {
  noteConnected(source, target);
  for (const stream of [source, target]) if (existingNotes(stream)!.isNearChild) watchWaitsFor(stream);
}

const listening: Interceptor<EventEmitter> =
  ({ self, args: [event, listener], entry }) =>
  () => {
    if (!tracing.all) onListener(self, event, listener, entry);
  };

const READING = { [Symbol.asyncIterator]: iterate, iterator: iterate, pipe };
const WRITING = { write: writing('write'), end: writing('end') };

/** A callback that is not called at once waits for room. */
function writing(method: 'write' | 'end'): Interceptor<NodeStream> {
  return ({ self: stream, args, entry }) => {
    const notes = existingNotes(stream);
    if (!notes) return;
    return () => {
      notes.moves++;
      noteChanged(stream);
      if (!hasBacklog(stream) || !args.some((arg) => typeof arg === 'function') || !areWaitsRecorded(stream)) return;
      const isPromised = isInsideNewPromise();
      if (isPromised || notes.isNearChild || callerOf(Reflect.get(stream, method), entry) === 'user') {
        const site = siteAbove(entry);
        noteWait({ end: inletOf(stream), wants: 'room', site, isPending: hasBacklog, replacesLast: !isPromised });
      }
    };
  };
}

function hasBacklog(stream: NodeStream): boolean {
  return Boolean(stream._writableState?.length);
}

/** A listener on a stream or a child is a wait. None is ever added here, and those of the program are left as they are. */
function onListener(emitter: EventEmitter, event: string, listener: unknown, entry: AnyFunction): void {
  if (!EVENTS.has(event) || !areWaitsRecorded(emitter)) return;
  const target = targetOf(emitter, event);
  if (target && isWaiting(emitter, event, listener, entry))
    noteListener({ ...target, site: siteAbove(entry) }, emitter, event, listener);
}

/** What it takes for a stream to close. */
export function closingOf(stream: NodeStream): WaitTarget {
  if (!stream._readableState) return { end: inletOf(stream), wants: 'room' };
  return { end: outletOf(stream), wants: hasPeer(stream) ? 'data' : 'end' };
}

/** Node and libraries listen to everything, mostly to tidy up. For a blocked child, any sign of interest will do. */
function isWaiting(emitter: EventEmitter, event: string, listener: unknown, entry: AnyFunction): boolean {
  const key = keyOf(event, listener);
  const isKnown = key !== undefined && addedByNode.has(key);
  const caller = isKnown ? 'node' : callerOf(emitter.on, emitter.addListener, entry);
  if (key !== undefined && !isKnown) addedByNode.note(key, caller !== 'node');
  const isNearChild = existingNotes(emitter)?.isNearChild === true;
  if (caller === 'node') return isNearChild && event === 'data';
  return caller === 'user' || isNearChild || isInsideNewPromise();
}

/** Node makes its listeners afresh for each stream, so only their text is the same. A native function has none of its own. */
function keyOf(event: string, added: unknown): string | undefined {
  const text = Function.prototype.toString.call(listenerIn(added));
  return text.length < MAX_LISTENER_TEXT && !text.endsWith('[native code] }') ? event + text : undefined;
}

function targetOf(emitter: EventEmitter, event: string): WaitTarget | undefined {
  const { inlet, kind } = existingNotes(emitter) ?? {};
  if (kind === 'child') return CHILD_EVENTS.has(event) ? { end: inlet!, wants: 'room' } : undefined;
  if (!inlet && !isNodeStream(emitter)) return undefined;
  if (event === 'drain' || event === 'finish') return { end: inletOf(emitter), wants: 'room' };
  if (event === 'close') return closingOf(emitter);
  if (event === 'exit' || event === 'message') return undefined;
  return { end: outletOf(emitter), wants: event === 'end' ? 'end' : 'data' };
}
