/** The functions of node:stream that wait for streams, and the start of all that `trace: all` watches. */
import { syncBuiltinESMExports } from 'node:module';
import { types } from 'node:util';
import { warnOnce } from '../../core/faults.js';
import { type Call, intercept, type Interceptor, whenTracingAll } from '../../record/index.js';
import {
  areWaitsRecorded,
  type End,
  existingNotes,
  inletOf,
  isInsideNewPromise,
  isNodeStream,
  link,
  noteMade,
  noteWait,
  outletOf,
  type WaitTarget,
  webStateOf,
} from '../../record/streams/index.js';
import type { BuiltinAdapter } from '../adapter.js';
import { callerOf, hasSignal, siteAbove } from './calls.js';
import { closingOf, streamsMadeBy, watchAllNodeStreams } from './node-streams.js';
import { watchAllWebStreams } from './web-streams.js';

/** Programs keep their own references to `pipeline` and `finished`, so those are wrapped at once. The rest can wait. */
export const streams: BuiltinAdapter = {
  builtin: 'stream',
  patch(stream: typeof import('node:stream')) {
    for (const functions of [stream, stream.promises]) intercept(functions, { pipeline, finished });
    syncBuiltinESMExports();
    whenTracingAll(() => {
      try {
        watchAllNodeStreams();
        watchAllWebStreams();
      } catch (error) {
        warnOnce('streams are not all watched', error);
      }
    });
  },
};

/** Hashes and ciphers run their stream's constructor only when first used as one, far from the line that made them. */
export const cryptoStreams: BuiltinAdapter = {
  builtin: 'crypto',
  patch(crypto: object) {
    whenTracingAll(() => {
      intercept(crypto, { createCipheriv: create, createDecipheriv: create, createHash: create, createHmac: create });
      syncBuiltinESMExports();
    });
  },
};

const create: Interceptor<unknown> = (call) => (stream: object) =>
  noteMade(stream, stream.constructor.name, siteAbove(call.entry));

const pipeline: Interceptor<unknown> = (call) => {
  const given: unknown[] = Array.isArray(call.args[0]) && call.args.length <= 2 ? call.args[0] : call.args;
  if (!given.some(areWaitsRecorded)) return;
  const made = streamsMadeBy(call);
  return (result) => {
    // What a final generator yields is pumped into a stream of the pipeline's own, which nobody may be reading.
    const last = given.findLast((stage) => endsOf(stage) || types.isGeneratorFunction(stage));
    const hidden = types.isGeneratorFunction(last) && made.findLast((stream) => stream.listenerCount('drain') > 0);
    const target = linkStages(hidden ? [...given, hidden] : given);
    if (target) waitFor(call, result, target, call.args.at(-1));
  };
};

/** Node streams that are next to each other are piped. Any others are pumped by a loop, perhaps through a generator. */
function linkStages(stages: unknown[]): WaitTarget | undefined {
  let outlet: End | undefined;
  let last: WaitTarget | undefined;
  for (const [index, stage] of stages.entries()) {
    const ends = endsOf(stage);
    if (!ends) continue;
    const inlet = index > 0 ? ends.inlet : undefined;
    if (outlet && inlet && !(isNodeStream(stage) && isNodeStream(stages[index - 1]))) link(outlet, inlet);
    outlet = ends.outlet;
    last = inlet ? { end: inlet, wants: 'room' } : outlet && { end: outlet, wants: 'data' };
  }
  return last;
}

const finished: Interceptor<unknown> = (call) => {
  const [stream, options] = call.args;
  if (!areWaitsRecorded(stream) || !isNodeStream(stream)) return;
  return (result) => {
    const isOnlyWriting = Object.getOwnPropertyDescriptor(options ?? {}, 'readable')?.value === false;
    waitFor(call, result, isOnlyWriting ? { end: inletOf(stream), wants: 'room' } : closingOf(stream), options);
  };
};

function endsOf(stage: unknown): { inlet?: End; outlet?: End } | undefined {
  if (isNodeStream(stage)) return { inlet: inletOf(stage), outlet: stage._readableState && outletOf(stage) };
  if (typeof stage !== 'object' || stage === null) return undefined;
  if ('getReader' in stage) return webStateOf(stage) && { outlet: outletOf(stage) };
  if ('getWriter' in stage) return webStateOf(stage) && { inlet: inletOf(stage) };
  const pair = webStateOf(stage) as { readable?: object; writable?: object } | undefined;
  if (pair?.readable && pair.writable) return { inlet: inletOf(pair.writable), outlet: outletOf(pair.readable) };
  // An HTTP message, which `pipe` has noted.
  const inlet = existingNotes(stage)?.inlet;
  return inlet && { inlet };
}

function waitFor({ entry }: Call<unknown>, result: unknown, target: WaitTarget, options: unknown): void {
  // A library that returns the last stream gives a callback only to swallow errors.
  if (!types.isPromise(result) && !isInsideNewPromise() && callerOf(entry) !== 'user') return;
  noteWait({ ...target, site: siteAbove(entry), canEnd: hasSignal(options) }, result);
}
