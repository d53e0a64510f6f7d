import { syncBuiltinESMExports } from 'node:module';
import { types } from 'node:util';
import { captureSite } from '../../core/call-site.js';
import { warnOnce } from '../../core/faults.js';
import { tracker } from '../../record/tracker.js';
import type { BuiltinAdapter } from '../adapter.js';
import { type Call, intercept } from '../intercept.js';
import { callerOf } from './caller.js';
import { type End, link } from './flow/end.js';
import { isNodeStream, nodeInlet, nodeOutlet } from './flow/node-ends.js';
import { areWaitsRecorded, existingNotes, noteMade, SITE_DEPTH } from './flow/notes.js';
import { Wait, type WaitOptions } from './flow/waits.js';
import { webInlet, webOutlet, webStateOf } from './flow/web-ends.js';
import { hasSignal } from './internals.js';
import { closingOf } from './listeners.js';
import { streamsMadeBy, watchAllNodeStreams } from './node-streams.js';
import { watchAllWebStreams } from './web-streams.js';

type Target = Pick<WaitOptions, 'end' | 'wants'>;

/** Programs keep their own references to `pipeline` and `finished`, so those are wrapped at once. The rest can wait. */
export const streams: BuiltinAdapter = {
  builtin: 'stream',
  patch(stream: typeof import('node:stream')) {
    for (const functions of [stream, stream.promises]) intercept(functions, { pipeline, finished });
    syncBuiltinESMExports();
    tracker.whenTracingAll(() => {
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
    tracker.whenTracingAll(() => {
      intercept(crypto, { createCipheriv: create, createDecipheriv: create, createHash: create, createHmac: create });
      syncBuiltinESMExports();
    });
  },
};

function create(call: Call<unknown>): unknown {
  const stream = call.proceed<object>();
  noteMade([stream], stream.constructor.name, call.entry);
  return stream;
}

function pipeline(call: Call<unknown>): unknown {
  const given: unknown[] = Array.isArray(call.args[0]) && call.args.length <= 2 ? call.args[0] : call.args;
  if (!given.some(areWaitsRecorded)) return call.proceed();
  // What a final generator yields is pumped into a stream of the pipeline's own, which nobody may be reading.
  const hidden = streamsMadeBy(() => call.proceed()).findLast((made) => made.listenerCount('drain') > 0);
  const isLastGenerator = types.isGeneratorFunction(
    given.findLast((stage) => endsOf(stage) || types.isGeneratorFunction(stage)),
  );
  const stages = hidden && isLastGenerator ? [...given, hidden] : given;
  // Node streams that are next to each other are piped. Any others are pumped by a loop, perhaps through a generator.
  let outlet: End | undefined;
  let target: Target | undefined;
  for (const [index, stage] of stages.entries()) {
    const ends = endsOf(stage);
    if (!ends) continue;
    const inlet = index > 0 ? ends.inlet : undefined;
    if (outlet && inlet && !(isNodeStream(stage) && isNodeStream(stages[index - 1]))) link(outlet, inlet);
    outlet = ends.outlet;
    target = inlet ? { end: inlet, wants: 'room' } : outlet && { end: outlet, wants: 'data' };
  }
  if (target) waitFor(call, target, hasSignal(call.args.at(-1)));
  return call.result;
}

function finished(call: Call<unknown>): unknown {
  const result = call.proceed();
  const [stream, options] = call.args;
  if (!areWaitsRecorded(stream) || !isNodeStream(stream)) return result;
  const isOnlyWriting = typeof options === 'object' && options?.readable === false;
  waitFor(call, isOnlyWriting ? { end: nodeInlet(stream), wants: 'room' } : closingOf(stream), hasSignal(options));
  return result;
}

function endsOf(stage: unknown): { inlet?: End; outlet?: End } | undefined {
  if (isNodeStream(stage)) return { inlet: nodeInlet(stage), outlet: stage._readableState && nodeOutlet(stage) };
  if (typeof stage !== 'object' || stage === null) return undefined;
  if ('getReader' in stage) return webStateOf(stage) && { outlet: webOutlet(stage) };
  if ('getWriter' in stage) return webStateOf(stage) && { inlet: webInlet(stage) };
  const pair = webStateOf(stage) as { readable?: object; writable?: object } | undefined;
  if (pair?.readable && pair.writable) return { inlet: webInlet(pair.writable), outlet: webOutlet(pair.readable) };
  // An HTTP message, which `pipe` has noted.
  const inlet = existingNotes(stage)?.inlet;
  return inlet && { inlet };
}

function waitFor(call: Call<unknown>, target: Target, canEnd: boolean): void {
  const own = tracker.recordOf(call.result as object);
  const promise = own ?? tracker.promiseBeingMade();
  // A library that returns the last stream gives a callback only to swallow errors.
  if (!types.isPromise(call.result) && promise?.kind !== 'bare' && callerOf(call.entry) !== 'user') return;
  new Wait({ ...target, site: captureSite(SITE_DEPTH, call.entry), canEnd, promise, isOwnPromise: own !== undefined });
}
