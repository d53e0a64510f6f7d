import { EventEmitter } from 'node:events';
import { Duplex, Readable, Writable } from 'node:stream';
import { captureSite } from '../../core/call-site.js';
import type { AnyFunction } from '../../core/patch.js';
import { tracker } from '../../record/tracker.js';
import { type Call, intercept, isFirstPatch } from '../intercept.js';
import { callerOf } from './caller.js';
import { addSource, type End } from './flow/end.js';
import { isNodeStream, nodeInlet, nodeOutlet, type NodeStream } from './flow/node-ends.js';
import { existingNotes, areWaitsRecorded, isFollowed, noteConnected, noteMade, SITE_DEPTH } from './flow/notes.js';
import { watchIteration } from './flow/reading.js';
import { Wait } from './flow/waits.js';
import { watchListeners } from './listeners.js';

/** The one wait that stands for all of an inlet's plain write callbacks. */
const callbackWaits = new WeakMap<End, Wait>();

let made: NodeStream[] | undefined;

/** Who reads each followed stream, and where it is piped. */
export function watchNodeReaders(): void {
  if (!isFirstPatch(Readable.prototype)) return;
  const iterate = watchIteration((stream: NodeStream) => stream, nodeOutlet);
  intercept<NodeStream>(Readable.prototype, { [Symbol.asyncIterator]: iterate, iterator: iterate, pipe });
}

/** Who waits for each stream whose waits are recorded. */
export function watchNodeWaits(): void {
  watchNodeReaders();
  if (!isFirstPatch(Duplex.prototype)) return;
  watchListeners();
  watchReadline();
  for (const { prototype } of [Writable, Duplex]) intercept<NodeStream>(prototype, { write, end: write });
}

/** Where every stream is made, and whether it is being read. */
export function watchAllNodeStreams(): void {
  watchNodeWaits();
  // Every stream's constructor ends up here, those of Node's own and of readable-stream included.
  intercept<NodeStream>(EventEmitter, {
    init(call) {
      const stream = call.self;
      if (Object.hasOwn(stream, '_readableState') && !existingNotes(stream)) {
        // The line with `new` says more than a subclass's `super()`.
        noteMade([stream], stream.constructor.name, stream.constructor as AnyFunction);
        made?.push(stream);
      }
      return call.proceed();
    },
  });
  intercept<NodeStream>(Readable.prototype, {
    read(call) {
      const chunk = call.proceed();
      const notes = existingNotes(call.self);
      if (notes && chunk !== null) notes.moves++;
      return chunk;
    },
  });
}

/** Under `trace: all`, the streams that `work` makes before it returns. */
export function streamsMadeBy(work: () => void): NodeStream[] {
  const outer = made;
  const own: NodeStream[] = (made = []);
  try {
    work();
    return own;
  } finally {
    made = outer;
  }
}

/** A loop over lines waits for the stream that they come from. */
function watchReadline(): void {
  const { Interface } = process.getBuiltinModule('node:readline');
  const inputOf = (lines: object): NodeStream => Reflect.get(lines, 'input');
  const iterate = watchIteration(inputOf, nodeOutlet);
  intercept(Object.getPrototypeOf(Interface.prototype), { [Symbol.asyncIterator]: iterate });
}

function pipe(call: Call<NodeStream>): unknown {
  const [target] = call.args;
  if (!isNodeStream(call.self) || Object(target) !== target) return call.proceed();
  if (!isFollowed(call.self) && !isFollowed(target)) return call.proceed();
  noteConnected(call.self, target);
  const result = call.proceed();
  addSource(nodeOutlet(call.self), nodeInlet(target));
  return result;
}

function write(call: Call<NodeStream>): unknown {
  const result = call.proceed();
  const stream = call.self;
  const notes = existingNotes(stream);
  if (!notes) return result;
  notes.moves++;
  if (!stream._writableState?.length || !call.args.some(isFunction) || !areWaitsRecorded(stream)) {
    return result;
  }
  const end = nodeInlet(stream);
  const promise = tracker.promiseBeingMade();
  if (promise?.kind !== 'bare' && !notes.isNearChild && callerOf(call.entry) !== 'user') return result;
  if (promise?.kind !== 'bare') callbackWaits.get(end)?.end();
  const site = captureSite(SITE_DEPTH, call.entry);
  const wait = new Wait({ end, wants: 'room', site, promise, isPending: hasBacklog.bind(undefined, end) });
  if (promise?.kind !== 'bare') callbackWaits.set(end, wait);
  return result;
}

function isFunction(value: unknown): boolean {
  return typeof value === 'function';
}

function hasBacklog(end: End): boolean {
  return end.isFull(end.stream!);
}
