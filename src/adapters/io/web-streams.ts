/** Web streams, in two degrees. Each is patched only once something needs it. */
import { syncBuiltinESMExports } from 'node:module';
import { Duplex, Readable, Writable } from 'node:stream';
import { type CallSite, withFallback } from '../../core/call-site.js';
import { type Call, intercept, intercepted, type Interceptor } from '../../record/index.js';
import {
  areWaitsRecorded,
  existingNotes,
  inletOf,
  isFollowed,
  link,
  type NodeStream,
  noteConnected,
  noteMade,
  noteRead,
  noteWait,
  outletOf,
  webStateOf,
} from '../../record/streams/index.js';
import { isFirstPatch, observedClass } from '../intercept.js';
import { hasSignal, siteAbove, watchIteration } from './calls.js';

type Transform = new (...args: never[]) => Pair;

interface Pair {
  readable: object;
  writable: object;
}

const TRANSFORMS = [
  'TransformStream',
  'TextEncoderStream',
  'TextDecoderStream',
  'CompressionStream',
  'DecompressionStream',
] as const;

const firstReads = new WeakMap<object, CallSite>();

/** Who reads each followed stream, and where it is piped. */
export function watchWebReaders(): void {
  const web = process.getBuiltinModule('node:stream/web');
  const { prototype } = web.ReadableStream;
  if (!isFirstPatch(prototype)) return;
  const values = watchIteration();
  intercept(prototype, { [Symbol.asyncIterator]: values, values, pipeTo, pipeThrough, tee, cancel });
  for (const reader of [web.ReadableStreamDefaultReader, web.ReadableStreamBYOBReader])
    intercept(reader.prototype, { read });
  watchBridges();
}

/** Where every transform is made, and who waits to write. */
export function watchAllWebStreams(): void {
  watchWebReaders();
  const web = process.getBuiltinModule('node:stream/web');
  const writer = web.WritableStreamDefaultWriter.prototype;
  intercept(writer, { write: waitForRoom, close: waitForRoom });
  const { get } = Object.getOwnPropertyDescriptor(writer, 'ready')!;
  Object.defineProperty(writer, 'ready', { get: intercepted(get!, waitForRoom) });
  for (const name of TRANSFORMS) {
    const watched = watchTransform(name, web[name]);
    replaceGlobal(name, web[name], watched);
    Reflect.set(web, name, watched);
  }
  syncBuiltinESMExports();
}

/** A global that Node loads on its first use stays an accessor until then. */
function replaceGlobal(name: string, original: object, watched: object): void {
  const { get, value } = Object.getOwnPropertyDescriptor(globalThis, name) ?? {};
  if (value === original) Reflect.set(globalThis, name, watched);
  if (!get) return;
  const getWatched = (): unknown => {
    const loaded: unknown = get.call(globalThis);
    if (loaded !== original) return loaded;
    Reflect.set(globalThis, name, watched);
    return watched;
  };
  Reflect.defineProperty(globalThis, name, { get: getWatched });
}

function watchTransform(name: string, original: Transform): object {
  const prototype = original.prototype as Pair;
  const watched = observedClass(original, (made, _, above) => {
    const [readable, writable] = [Reflect.get(prototype, 'readable', made), Reflect.get(prototype, 'writable', made)];
    noteMade(readable, name, siteAbove(above));
    link(inletOf(writable), outletOf(readable));
  });
  Object.defineProperty(prototype, 'constructor', { value: watched });
  return watched;
}

/** The stream of a reader or a writer, if the call is on a real one. */
function streamOf({ self }: Call<object>): object | undefined {
  return Object(self) === self ? webStateOf(self)?.stream : undefined;
}

const read: Interceptor<object> = (call) => {
  const stream = streamOf(call);
  if (!stream || !isFollowed(stream)) return;
  const end = outletOf(stream);
  // Only a stream with a known source can be found starved.
  const site = end.fedBy.length > 0 && areWaitsRecorded(stream) ? siteOfRead(call) : undefined;
  return (result) => noteRead(end, result, site);
};

/** Of the reads that `response.text()` makes, only the first has the user's line on its stack. */
function siteOfRead({ self, entry }: Call<object>): CallSite {
  const site = siteAbove(entry);
  if (!firstReads.has(self)) firstReads.set(self, site);
  return withFallback(site, firstReads.get(self));
}

const pipeTo: Interceptor<object> = (call) => {
  const [target, options] = call.args;
  call.asLibrary();
  if (!isFollowed(call.self) || Object(target) !== target || !webStateOf(target)) return;
  return (result) => {
    pipe(call.self, target);
    if (!areWaitsRecorded(target)) return;
    noteWait({ end: inletOf(target), wants: 'room', site: siteAbove(call.entry), canEnd: hasSignal(options) }, result);
  };
};

const pipeThrough: Interceptor<object> = (call) => {
  call.asLibrary();
  if (!isFollowed(call.self)) return;
  return () => pipe(call.self, (call.args[0] as Pair).writable);
};

function pipe(source: object, target: object): void {
  noteConnected(source, target);
  const outlet = outletOf(source);
  outlet.feeds = [];
  link(outlet, inletOf(target));
}

const tee: Interceptor<object> = ({ self: stream, entry }) => {
  if (!isFollowed(stream)) return;
  return (branches: object[]) => {
    const source = outletOf(stream);
    source.outrunsSlowest = true;
    for (const branch of branches) {
      noteConnected(stream, branch);
      link(source, outletOf(branch));
      noteMade(branch, 'tee branch', siteAbove(entry));
    }
  };
};

/** Cancelling one branch of a tee waits until the other has been read to its end, or cancelled too. */
const cancel: Interceptor<object> = ({ self: stream, entry }) => {
  const own = existingNotes(stream)?.outlet;
  const source = own?.fedBy[0];
  const other = source?.outrunsSlowest ? source.feeds.find((branch) => branch !== own) : undefined;
  if (!other || !areWaitsRecorded(stream)) return;
  return (result) => noteWait({ end: other, wants: 'end', site: siteAbove(entry), mustBeAwaited: true }, result);
};

const waitForRoom: Interceptor<object> = (call) => {
  const end = existingNotes(streamOf(call))?.inlet;
  if (!end) return;
  return (result) => noteWait({ end, wants: 'room', site: siteAbove(call.entry) }, result);
};

/** `toWeb` and `fromWeb`, through which a jam in one kind of stream holds up the other kind. */
function watchBridges(): void {
  intercept(Readable, {
    toWeb: bridging((node: NodeStream, readable: object, site) => toWeb(node, { readable }, site)),
    fromWeb: bridging((readable: object, node: NodeStream, site) => fromWeb({ readable }, node, site)),
  });
  intercept(Writable, {
    toWeb: bridging((node: NodeStream, writable: object, site) => toWeb(node, { writable }, site)),
    fromWeb: bridging((writable: object, node: NodeStream, site) => fromWeb({ writable }, node, site)),
  });
  intercept(Duplex, { toWeb: bridging(toWeb), fromWeb: bridging(fromWeb) });
}

function toWeb(node: NodeStream, { readable, writable }: Partial<Pair>, site: CallSite): void {
  if (writable) link(inletOf(writable), inletOf(node));
  if (!readable) return;
  link(outletOf(node), outletOf(readable));
  noteMade(readable, 'ReadableStream', site);
}

function fromWeb({ readable, writable }: Partial<Pair>, node: NodeStream, site: CallSite): void {
  if (writable) link(inletOf(node), inletOf(writable));
  if (!readable) return;
  link(outletOf(readable), outletOf(node));
  noteMade(node, node.constructor.name, site);
}

function bridging<From extends object, To extends object>(
  connect: (from: From, to: To, site: CallSite) => void,
): Interceptor<unknown> {
  return ({ args: [from], entry }) => {
    if (!isFollowed(from)) return;
    return (to: To) => {
      noteConnected(from, to);
      connect(from, to, siteAbove(entry));
    };
  };
}
