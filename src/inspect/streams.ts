/** The state of streams, whether they are Node's, readable-stream's or streamx's. */
import { failureOf } from '../core/failure.js';
import type { NearFact } from '../snapshot/facts.js';
import { variablesOf } from './functions.js';
import {
  classNameOf,
  isFunction,
  isKindOf,
  isObject,
  itemsOf,
  listenersOf,
  peek,
  peekNumber,
  peekObject,
  peekSymbol,
  valuesOf,
  view,
} from './peek.js';
import { isStreamSocket } from './sockets.js';
import type { Found } from './view.js';

const MAX_NEAR = 40;
const MAX_FIELDS = 100;
/** What holds a flow up comes before what is only held up. */
const STATES: NearFact['state'][] = ['failed', 'destroyed', 'full', 'paused', 'closed', 'writing'];

/** A Node stream that has data in its buffer, and is not flowing. */
export function hasUnreadData(stream: object): boolean {
  const state = peekObject(stream, '_readableState');
  // The getter of this class is Node's own.
  return (
    classNameOf(state) === 'ReadableState' &&
    Boolean(peekNumber(state, 'length')) &&
    !view().callGetter(state!, 'flowing')
  );
}

export function isPiped(stream: object): boolean {
  return destinationsOf(stream).length > 0;
}

/**
 * The most telling state among `roots`, the streams in their fields, and all that those are piped to and from. A parser may keep
 * the stream of an entry where no field leads, so one that has stopped taking data may be put down to any of `found`.
 */
export function troubleNear(roots: readonly object[], found?: Found): NearFact | undefined {
  const inFields = roots.flatMap((root) => valuesOf(root, MAX_FIELDS)).filter(isStream);
  // Any part of a program may refer to a connection.
  const near = new Set([...roots, ...inFields.filter((stream) => !isStreamSocket(stream))]);
  for (const stream of near) {
    const parts = destinationsOf(stream).flatMap((each) => [each, ...valuesOf(each, MAX_FIELDS)]);
    for (const next of [...parts, ...sourcesOf(stream)].filter(isStream)) if (near.size < MAX_NEAR) near.add(next);
  }
  const facts = [...near].flatMap((each) => nearFactOf(each, roots.includes(each)) ?? []);
  const [first] = facts.sort((a, b) => STATES.indexOf(a.state) - STATES.indexOf(b.state));
  if (first?.state !== 'writing') return first;
  const [full] = found?.filter((each) => isStream(each) && !isStreamSocket(each) && stateOf(each) === 'full') ?? [];
  return full ? nearFactOf(full, false) : facts.findLast(({ state }) => state === 'writing');
}

export function nearFactOf(subject: object, isRoot: boolean): NearFact | undefined {
  const isClosed = isRoot && !isStream(subject) && peek(subject, '_events') && peek(subject, 'closed') === true;
  const state = isClosed ? 'closed' : isStream(subject) ? stateOf(subject) : undefined;
  if (!state) return undefined;
  const [maker, error] = [peek(subject, 'constructor'), errorOf(subject)];
  return {
    state,
    name: classNameOf(subject),
    isStream: !isClosed,
    at: isFunction(maker) ? view().locationOf(maker) : undefined,
    error: error && failureOf(classNameOf(error), peek(error, 'code')),
  };
}

function stateOf(stream: object): NearFact['state'] | undefined {
  if (errorOf(stream)) return 'failed';
  const state = peekObject(stream, '_readableState');
  const isNodes = classNameOf(state) === 'ReadableState' && peek(state, 'length') !== undefined;
  const isCutOff = isNodes && view().callGetter(state!, 'destroyed') && view().callGetter(state!, 'ended') === false;
  if (isPiped(stream)) return isCutOff ? 'destroyed' : undefined;
  const buffered = bufferedIn(state);
  const isRead = ['data', 'readable'].some((event) => listenersOf(stream, event).length > 0);
  if (buffered > 0 && buffered >= Number(peekNumber(state, 'highWaterMark')) && !isRead) return 'full';
  if (isNodes && listenersOf(stream, 'data').length > 0 && hasUnreadData(stream)) return 'paused';
  const isWriting = bufferedIn(peek(stream, '_writableState')) > 0 && buffered === 0;
  return isWriting && !isKindOf(stream, 'Socket') ? 'writing' : undefined;
}

export function isStream(value: unknown): value is object {
  return Boolean(peekObject(value, '_readableState') ?? peekObject(value, '_writableState'));
}

function bufferedIn(state: unknown): number {
  return peekNumber(state, 'length') ?? peekNumber(state, 'buffered') ?? 0;
}

function errorOf(stream: object): object | undefined {
  const state = peek(stream, '_readableState') ?? peek(stream, '_writableState');
  return [peek(state, 'errored'), peekSymbol(state, 'kErroredValue'), peek(state, 'error')].find(isObject);
}

function destinationsOf(stream: object): object[] {
  const pipes = peek(stream, '_readableState', 'pipes') ?? peek(stream, '_readableState', 'pipeTo');
  return (view().isArray(pipes) ? itemsOf(pipes) : [pipes]).filter(isObject);
}

/** Only the listener that `pipe` leaves on a destination knows its source. */
function sourcesOf(stream: object): unknown[] {
  return listenersOf(stream, 'unpipe')
    .slice(0, MAX_NEAR)
    .map((listener) => variablesOf(listener).get('src'));
}
