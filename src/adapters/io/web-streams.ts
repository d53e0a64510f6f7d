import { syncBuiltinESMExports } from 'node:module';
import { type CallSite, captureSite, withFallback } from '../../core/call-site.js';
import { warnOnce } from '../../core/faults.js';
import type { AnyFunction } from '../../core/patch.js';
import { tracker } from '../../record/tracker.js';
import { type Call, intercept, intercepted, isFirstPatch } from '../intercept.js';
import { type Pair, watchBridges } from './bridges.js';
import { link } from './flow/end.js';
import { areWaitsRecorded, existingNotes, isFollowed, noteConnected, noteMade, SITE_DEPTH } from './flow/notes.js';
import { noteRead, watchIteration } from './flow/reading.js';
import { Wait, type WaitOptions } from './flow/waits.js';
import { webInlet, webOutlet, webStateOf } from './flow/web-ends.js';
import { hasSignal } from './internals.js';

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
  if (!isFirstPatch(web.ReadableStream.prototype)) return;
  const iterate = watchIteration((stream: object) => stream, webOutlet);
  intercept<object>(web.ReadableStream.prototype, {
    [Symbol.asyncIterator]: iterate,
    values: iterate,
    pipeTo,
    pipeThrough,
    tee,
    cancel,
  });
  for (const { prototype } of [web.ReadableStreamDefaultReader, web.ReadableStreamBYOBReader]) {
    intercept<object>(prototype, { read });
  }
  watchBridges();
}

/** Where every transform is made, and who waits to write. */
export function watchAllWebStreams(): void {
  watchWebReaders();
  const web = process.getBuiltinModule('node:stream/web');
  const writer = web.WritableStreamDefaultWriter.prototype;
  intercept<object>(writer, { write: waitForRoom, close: waitForRoom });
  const { get } = Object.getOwnPropertyDescriptor(writer, 'ready')!;
  Object.defineProperty(writer, 'ready', { get: intercepted(get!, waitForRoom) });
  for (const name of TRANSFORMS) {
    const watched = watchTransform(name, web[name]);
    if (Reflect.get(globalThis, name) === web[name]) Reflect.set(globalThis, name, watched);
    Reflect.set(web, name, watched);
  }
  syncBuiltinESMExports();
}

function watchTransform(name: string, original: new (...args: never[]) => Pair): object {
  const prototype = original.prototype as Pair;
  const construct = (target: typeof original, args: never[], subclass: typeof original): Pair => {
    const made = Reflect.construct(target, args, subclass === watched ? target : subclass) as Pair;
    try {
      const [readable, writable] = [Reflect.get(prototype, 'readable', made), Reflect.get(prototype, 'writable', made)];
      noteMade([readable], name, (subclass === watched ? construct : subclass) as AnyFunction);
      link(webInlet(writable), webOutlet(readable));
    } catch (error) {
      warnOnce(`watching ${name} failed`, error);
    }
    return made;
  };
  const watched: typeof original = new Proxy(original, { construct } as ProxyHandler<typeof original>);
  Object.defineProperty(prototype, 'constructor', { value: watched });
  return watched;
}

function read(call: Call<object>): unknown {
  const result = call.proceed();
  const stream = webStateOf(call.self)?.stream;
  if (!stream || !isFollowed(stream)) return result;
  const end = webOutlet(stream);
  // Only a stream with a known source can be found starved.
  const isWait = end.fedBy.length > 0 && areWaitsRecorded(stream);
  noteRead(end, result, isWait ? siteOfRead(call) : undefined);
  return result;
}

/** Of the reads that `response.text()` makes, only the first has the user's line on its stack. */
function siteOfRead({ self, entry }: Call<object>): CallSite {
  const site = captureSite(SITE_DEPTH, entry);
  if (!firstReads.has(self)) firstReads.set(self, site);
  return withFallback(site, firstReads.get(self));
}

function pipeTo(call: Call<object>): unknown {
  const result = call.quietly();
  const [target, options] = call.args;
  if (!isFollowed(call.self) || !webStateOf(target)) return result;
  pipe(call.self, target);
  if (areWaitsRecorded(target)) waitFor(call, { end: webInlet(target), wants: 'room', canEnd: hasSignal(options) });
  return result;
}

function pipeThrough(call: Call<object>): unknown {
  const result = call.quietly<object>();
  if (isFollowed(call.self)) pipe(call.self, (call.args[0] as Pair).writable);
  return result;
}

function pipe(source: object, target: object): void {
  noteConnected(source, target);
  const outlet = webOutlet(source);
  outlet.feeds = [];
  link(outlet, webInlet(target));
}

function tee(call: Call<object>): unknown {
  const branches = call.proceed<object[]>();
  if (!isFollowed(call.self)) return branches;
  const source = webOutlet(call.self);
  source.outrunsSlowest = true;
  for (const branch of branches) {
    noteConnected(call.self, branch);
    link(source, webOutlet(branch));
  }
  noteMade(branches, 'tee branch', call.entry);
  return branches;
}

/** Cancelling one branch of a tee waits until the other has been read to its end, or cancelled too. */
function cancel(call: Call<object>): unknown {
  const result = call.proceed();
  const own = existingNotes(call.self)?.outlet;
  const source = own?.fedBy[0];
  const other = source?.outrunsSlowest ? source.feeds.find((branch) => branch !== own) : undefined;
  if (other && areWaitsRecorded(call.self)) waitFor(call, { end: other, wants: 'end', mustBeAwaited: true });
  return result;
}

function waitForRoom(call: Call<object>): unknown {
  const result = call.proceed();
  const stream = webStateOf(call.self)?.stream;
  const end = existingNotes(stream)?.inlet;
  if (end && areWaitsRecorded(stream)) waitFor(call, { end, wants: 'room' });
  return result;
}

function waitFor(call: Call<object>, options: Omit<WaitOptions, 'site'>): void {
  const promise = tracker.recordOf(call.result as object);
  if (promise?.settled) return;
  new Wait({ ...options, site: captureSite(SITE_DEPTH, call.entry), promise, isOwnPromise: true });
}
