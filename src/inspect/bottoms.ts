/** What is at the bottom of a wait: the timer or the listener that holds the function that would resolve it. */
import type { Awaited, EventFact } from '../snapshot/pending/facts.js';
import { isStreamSocket } from './active.js';
import { isResolver, type Locator, resolversOf, sourceOf } from './functions.js';
import { handleFactOf } from './handles.js';
import {
  type AnyFunction,
  classNameOf,
  eventNamesOf,
  isFunction,
  listenersOf,
  peek,
  peekNumber,
  peekObject,
  peekString,
} from './peek.js';
import { handleOf } from './sockets.js';

/** A promise's resolver, and how to say who holds it. */
export interface Bottom {
  resolver: AnyFunction;
  describe(on: Awaited): void;
}

/** Opening a closure costs about 0.4 ms, and closures of one kind lead to much the same stacks. */
const CLOSURES_PER_KIND = 8;
const MAX_CLOSURES = 400;
const MAX_RESOLVERS_PER_KIND = 2000;
const MAX_CAUSES = 4;

export class Bottoms {
  readonly found: Bottom[] = [];
  readonly #locator: Locator;
  readonly #taken = new Map<string, number>();
  #closures = 0;

  constructor(locator: Locator) {
    this.#locator = locator;
  }

  addTimer(timer: object): void {
    // Described now, since it may have fired by the time that its stack is known.
    const resolvers = this.#resolversOf(peek(timer, '_onTimeout'), `timer ${peekNumber(timer, '_idleTimeout')}`);
    const fact = resolvers.length > 0 && handleFactOf(timer, this.#locator);
    if (fact) this.#add(resolvers, (on) => addOnce((on.handles ??= []), fact, ({ timeoutMs }) => timeoutMs));
  }

  addEmitter(emitter: object): void {
    for (const name of eventNamesOf(emitter)) {
      const kind = `${classNameOf(emitter)} ${String(name)}`;
      const resolvers = listenersOf(emitter, name).flatMap((listener) => this.#resolversOf(listener, kind));
      if (resolvers.length === 0) continue;
      const event: EventFact = { name: String(name), emitter: classNameOf(emitter), ...fateOf(emitter) };
      const handle = event.state ? undefined : handleFactOf(peekObject(emitter, 'socket') ?? emitter, this.#locator);
      this.#add(resolvers, (on) => {
        addOnce((on.events ??= []), event, ({ name }) => name);
        if (handle) addOnce((on.handles ??= []), handle, ({ kind }) => kind);
      });
    }
  }

  /** For a callback that something else keeps, such as a pool. `kind` groups those that are alike. */
  addCallback(callback: unknown, kind: string, describe: Bottom['describe']): void {
    this.#add(this.#resolversOf(callback, kind), describe);
  }

  #add(resolvers: AnyFunction[], describe: Bottom['describe']): void {
    for (const resolver of resolvers) this.found.push({ resolver, describe });
  }

  #resolversOf(callback: unknown, kind: string): AnyFunction[] {
    if (!isFunction(callback)) return [];
    const isClosure = !isResolver(callback);
    const key = `${kind}\n${sourceOf(callback)}`;
    const taken = this.#taken.get(key) ?? 0;
    if (taken >= (isClosure ? CLOSURES_PER_KIND : MAX_RESOLVERS_PER_KIND)) return [];
    if (isClosure && this.#closures++ >= MAX_CLOSURES) return [];
    this.#taken.set(key, taken + 1);
    return resolversOf(callback);
  }
}

function addOnce<T>(list: T[], item: T, keyOf: (item: T) => unknown): void {
  if (list.length < MAX_CAUSES && !list.some((known) => keyOf(known) === keyOf(item))) list.push(item);
}

function fateOf(emitter: object): Pick<EventFact, 'state' | 'exit'> {
  const exit =
    peekString(emitter, 'spawnfile') && (peekNumber(emitter, 'exitCode') ?? peekString(emitter, 'signalCode'));
  if (exit !== undefined) return { state: 'exited', exit };
  return isStreamSocket(emitter) && !handleOf(emitter) ? { state: 'closed' } : {};
}
