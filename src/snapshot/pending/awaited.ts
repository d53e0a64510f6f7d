/** Copies what is known of the promise at the bottom of an await stack. */
import { getEventListeners } from 'node:events';
import type { Place } from '../../core/call-site.js';
import { isStreamSocket } from '../../inspect/active.js';
import { classNameOf, listenersOf, peek, peekObject } from '../../inspect/peek.js';
import { handleOf } from '../../inspect/sockets.js';
import { hasUnreadData } from '../../inspect/streams.js';
import type { Listened, Waiter } from '../../record/pending/awaits.js';
import { nodeFunctionAt } from '../../record/pending/origin.js';
import type { ProgramText } from '../program-text.js';
import type { Awaited, EventFact } from './facts.js';
import { exitOf, startedFacts } from './handles.js';
import type { Look } from './look.js';

export function awaitedOf(leaf: Waiter, look: Look, text: ProgramText): Awaited {
  if (leaf.hasThenable) return { kind: 'thenable', stack: leaf.made };
  if (leaf.mayBeNative) return { kind: 'native', stack: leaf.made, ...nativeFunctionAt(leaf.entry!) };
  return {
    kind: 'promise',
    stack: leaf.made,
    api: leaf.api,
    isCollected: leaf.promise !== undefined && leaf.promise.deref() === undefined,
    events: leaf.listened?.flatMap((listened) => eventFact(listened, text.event(listened.event, leaf.made)) ?? []),
    handles: leaf.started && startedFacts(leaf.started, look),
  };
}

function nativeFunctionAt(place: Place): Pick<Awaited, 'api' | 'builtin'> {
  return place.whose === 'engine' ? { builtin: place.frame.function } : { api: nodeFunctionAt({ places: [place] }) };
}

function eventFact({ event, ...weak }: Listened, name: string): EventFact | undefined {
  const emitter = weak.emitter.deref();
  if (!emitter) return { name, state: 'collected' };
  const fact = { name, emitter: emitter === process ? 'process' : classNameOf(emitter) };
  const exit = exitOf(emitter);
  if (!isListening(emitter, event, weak.listener.deref())) return { ...fact, state: 'removed' };
  if (exit) return { ...fact, state: 'exited', ...exit };
  return { ...fact, state: streamStateOf(emitter), hasUnreadData: hasUnreadData(emitter) || undefined };
}

function isListening(emitter: object, event: string, added: object | undefined): boolean {
  // `once` adds a wrapper, and is listed by what it wraps.
  const listener = peek(added, 'listener') ?? added;
  const listeners: unknown[] = peekObject(emitter, '_events')
    ? listenersOf(emitter, event)
    : emitter instanceof EventTarget
      ? getEventListeners(emitter, event)
      : [listener];
  return listener !== undefined && listeners.includes(listener);
}

function streamStateOf(emitter: object): EventFact['state'] {
  if (isStreamSocket(emitter)) return handleOf(emitter) ? undefined : 'closed';
  // The getters of these two classes are Node's own.
  const states = ['_readableState', '_writableState'].flatMap((key) => {
    const state = peekObject(emitter, key) as
      { closed?: boolean; endEmitted?: boolean; finished?: boolean } | undefined;
    return state && /^(Read|Writ)ableState$/.test(classNameOf(state) ?? '') ? [state] : [];
  });
  if (states.length === 0) return undefined;
  if (states.every((state) => state.endEmitted ?? state.finished)) return 'ended';
  return states.some(({ closed }) => closed) ? 'closed' : undefined;
}
