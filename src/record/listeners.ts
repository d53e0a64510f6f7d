/** Notices listeners, which may release a guard or settle a promise. They are left as they are. */
import { EventEmitter, getEventListeners } from 'node:events';
import { MessagePort } from 'node:worker_threads';
import { captureSite, type Place } from '../core/call-site.js';
import { type AnyFunction, observeMethod, type Observer, onDemand } from '../core/patch.js';
import { FruitlessCaptures } from '../core/site-budget.js';
import { tracing } from '../core/tracing.js';
import { promiseBeingMade } from './context.js';
import { noteHandOff } from './hand-offs.js';
import { noteOrigin, siteWithinBudget } from './origins.js';
import { executorEnded, executorOn, mayBeInExecutor } from './promise-sites.js';
import type { HandOff, Listened } from './records.js';
import { running } from './running.js';

/** Told of each listener that has just been added to an EventEmitter. `entry` is the method that was called. */
export type ListenerObserver = (emitter: EventEmitter, event: string, listener: unknown, entry: AnyFunction) => void;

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

/** Node's executors, such as that of `pipeline`, in which only other code adds listeners: some twenty each time. */
const quietExecutors = new FruitlessCaptures<Place>();
let observer: ListenerObserver | undefined;

const NOTING: Observer = {
  after(emitter, args, result, entry) {
    if (running.held) noteHandOff(running.held, args, () => listenerOn(emitter, args[0], args[1]));
    if (result) observer?.(emitter, args[0], args[1], entry);
    if (tracing.lines) noteLine(emitter, args[0], args[1], entry);
  },
};

/** `once` goes through these. */
export const watchListeners = onDemand(() => [
  observeMethod(EventEmitter.prototype, 'addListener', NOTING, [EventEmitter.prototype, 'on']),
  ...(EventEmitter.prototype.on === EventEmitter.prototype.addListener
    ? []
    : [observeMethod(EventEmitter.prototype, 'on', NOTING)]),
  observeMethod(EventEmitter.prototype, 'prependListener', NOTING),
  observeMethod(EventTarget.prototype, 'addEventListener', NOTING),
]);

export function observeListeners(newObserver: ListenerObserver): void {
  observer = newObserver;
  watchListeners();
}

export function listenerOn(
  emitter: object | undefined,
  event: string,
  added: unknown,
): Extract<HandOff, { type: 'listener' }> {
  const listened = emitter && Object(added) === added ? listenedOf(emitter, event, added as object) : undefined;
  return { type: 'listener', isAttached: mayBeCalled.bind(undefined, listened) };
}

/** Node makes its stdio streams, with their listeners, inside whichever function first prints. */
function mayBeCalled(listened: Listened | undefined): boolean {
  return listened !== undefined && isAttached(listened) && !Object.hasOwn(listened.emitter.deref()!, '_isStdio');
}

export function isAttached(listened: Listened): boolean {
  const emitter = listened.emitter.deref();
  const listener = listened.listener.deref() as AnyFunction | undefined;
  if (!emitter || !listener) return false;
  const listeners =
    emitter instanceof EventTarget
      ? getEventListeners(emitter, listened.event)
      : EventEmitter.prototype.listeners.call(emitter, listened.event);
  return listeners.includes(listener);
}

function listenedOf(emitter: object, event: string, added: object): Listened {
  return { event, emitter: new WeakRef(emitter), listener: new WeakRef(listenerIn(added)) };
}

/** `once` adds a wrapper, and is listed by what it wraps. */
export function listenerIn(added: unknown): object {
  return Object.getOwnPropertyDescriptor(added, 'listener')?.value ?? added;
}

/** Notes the events that a promise's executor listens for. */
function noteLine(emitter: object, event: unknown, listener: unknown, entry: AnyFunction): void {
  if (Object(emitter) !== emitter) return;
  if (isReadingStarted(emitter, event)) noteOrigin(emitter, siteWithinBudget(entry));
  if (!mayBeInExecutor() || typeof event !== 'string' || Object(listener) !== listener) return;
  const making = promiseBeingMade();
  const maker = making?.kind === 'bare' ? making.site?.places?.[1] : undefined;
  if (maker && quietExecutors.has(maker)) return;
  const site = captureSite(DEPTH, entry);
  const { places = [] } = site;
  const executor = executorOn(site);
  // Our own frames count towards the depth, and are not among the places.
  if (!executor && maker?.whose === 'node') quietExecutors.note(maker, false);
  if (!executor) return void (places.length < DEPTH / 2 && executorEnded());
  const { made, depth } = executor;
  // What Node or a library listens to on the executor's behalf is its own business.
  const caller = places
    .slice(0, depth)
    .find(({ whose, frame }) => whose !== 'engine' && !PASSES_ON.has(frame.function?.split('.').at(-1) ?? ''));
  const isExecutors = !caller || caller.whose === 'user' || caller.frame.file === places[depth - 1]?.frame.file;
  if (maker?.whose === 'node') quietExecutors.note(maker, isExecutors);
  if (!isExecutors) return;
  if ((made.listened ??= []).length < MAX_LISTENED) made.listened.push(listenedOf(emitter, event, listener as object));
}

/** Standard input and message ports keep the process alive from the moment that somebody listens to them. */
function isReadingStarted(emitter: object, event: unknown): boolean {
  if (event === 'message') return emitter instanceof MessagePort;
  return (event === 'data' || event === 'readable') && Object.getOwnPropertyDescriptor(emitter, 'fd')?.value === 0;
}
