/** Node's streams, in three degrees. Each is patched only once something needs it. */
import { EventEmitter } from 'node:events';
import { Duplex, Readable, Transform, Writable } from 'node:stream';
import type { AnyFunction } from '../../core/patch.js';
import { slot } from '../../core/slot.js';
import { type Call, intercept, type Interceptor } from '../../record/index.js';
import {
  addSource,
  areWaitsRecorded,
  existingNotes,
  inletOf,
  isFollowed,
  isInsideNewPromise,
  isNodeStream,
  type NodeStream,
  noteChanged,
  noteConnected,
  noteMade,
  noteWait,
  outletOf,
  watchListeners,
} from '../../record/streams/index.js';
import { isFirstPatch } from '../intercept.js';
import { callerOf, siteAbove } from './calls.js';
import { watchIteration } from './iteration.js';
import { onListener } from './listeners.js';

const made = slot<NodeStream[]>();

/** Who reads each followed stream, and where it is piped. */
export function watchNodeReaders(): void {
  if (!isFirstPatch(Readable.prototype)) return;
  const iterate = watchIteration();
  intercept<NodeStream>(Readable.prototype, { [Symbol.asyncIterator]: iterate, iterator: iterate, pipe });
}

/** Who waits for each stream whose waits are recorded. */
export function watchNodeWaits(): void {
  watchNodeReaders();
  if (!isFirstPatch(Duplex.prototype)) return;
  watchListeners(onListener);
  // A loop over lines waits for the stream that they come from.
  intercept(Object.getPrototypeOf(process.getBuiltinModule('node:readline').Interface.prototype), {
    [Symbol.asyncIterator]: watchIteration((lines) => Reflect.get(lines, 'input')),
  });
  for (const { prototype } of [Writable, Duplex])
    intercept(prototype, { write: writing('write'), end: writing('end') });
}

/** Where every stream is made, and whether it is being read. */
export function watchAllNodeStreams(): void {
  watchNodeWaits();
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
    return chunk;
  };

/** Under `trace: all`, a list that fills with the streams which `call` makes before it returns. */
export function streamsMadeBy(call: Call<unknown>): NodeStream[] {
  call.fill(made, []);
  return made.value!;
}

const pipe: Interceptor<NodeStream> = ({ self: source, args: [target] }) => {
  if (!isNodeStream(source) || Object(target) !== target || !(isFollowed(source) || isFollowed(target))) return;
  noteConnected(source, target);
  return (result) => {
    addSource(outletOf(source), inletOf(target));
    return result;
  };
};

/** A callback that is not called at once waits for room. */
function writing(method: 'write' | 'end'): Interceptor<NodeStream> {
  return ({ self: stream, args, entry }) => {
    const notes = existingNotes(stream);
    if (!notes) return;
    return (result) => {
      notes.moves++;
      noteChanged(stream);
      if (!hasBacklog(stream) || !args.some((arg) => typeof arg === 'function') || !areWaitsRecorded(stream))
        return result;
      const isPromised = isInsideNewPromise();
      if (isPromised || notes.isNearChild || callerOf(Reflect.get(stream, method), entry) === 'user') {
        const site = siteAbove(entry);
        noteWait({ end: inletOf(stream), wants: 'room', site, isPending: hasBacklog, replacesLast: !isPromised });
      }
      return result;
    };
  };
}

function hasBacklog(stream: NodeStream): boolean {
  return Boolean(stream._writableState?.length);
}
