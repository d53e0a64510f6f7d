/** Notes the events that a promise's executor listens for. */
import { MessagePort } from 'node:worker_threads';
import { captureSite } from '../../core/call-site.js';
import type { AnyFunction } from '../../core/patch.js';
import { watchListeners } from '../listeners.js';
import { executorOn, forgetExecutors, mayBeInExecutor } from './executors.js';
import { noteHandle } from './handles.js';
import { observe } from './observers.js';
import type { Undo } from './switch.js';

const DEPTH = 14;
const MAX_LISTENED = 6;
/** Frames that only pass a listener on, such as a stream's own `on`. */
const PASSES_ON = new Set([
  'on',
  'once',
  'addListener',
  'addEventListener',
  'prependListener',
  'prependOnceListener',
  'eventTargetAgnosticAddListener',
]);

export function recordListeners(): Undo[] {
  watchListeners();
  return [observe('listener', noteListener)];
}

function noteListener(emitter: unknown, event: unknown, listener: unknown, entry: AnyFunction): void {
  if (isReadingStarted(emitter, event)) noteHandle(emitter as object, entry);
  if (!mayBeInExecutor() || typeof event !== 'string' || Object(emitter) !== emitter || Object(listener) !== listener)
    return;
  const { places = [] } = captureSite(DEPTH, entry);
  const executor = executorOn(places);
  // Our own frames count towards the depth, and are not among the places.
  if (!executor) return void (places.length < DEPTH / 2 && forgetExecutors());
  const { waiter, depth } = executor;
  // What Node or a library listens to on the executor's behalf is its own business.
  const caller = places
    .slice(0, depth)
    .find(({ whose, frame }) => whose !== 'engine' && !PASSES_ON.has(frame.function?.split('.').at(-1) ?? ''));
  if (caller && caller.whose !== 'user' && caller.frame.file !== places[depth - 1]?.frame.file) return;
  if ((waiter.listened ??= []).length >= MAX_LISTENED) return;
  waiter.listened.push({ event, emitter: new WeakRef(emitter as object), listener: new WeakRef(listener as object) });
}

/** Standard input and message ports keep the process alive from the moment that somebody listens to them. */
function isReadingStarted(emitter: unknown, event: unknown): boolean {
  if (event === 'message') return emitter instanceof MessagePort;
  if (event !== 'data' && event !== 'readable') return false;
  return Object(emitter) === emitter && Object.getOwnPropertyDescriptor(emitter, 'fd')?.value === 0;
}
