/** What is at the bottom of a wait: the timer, listener or pool that holds the function that would resolve it. */
import { types } from 'node:util';
import type { Awaited, EventFact } from '../snapshot/pending/facts.js';
import { isStreamSocket } from './active.js';
import type { Fetch } from './fetches.js';
import { isResolver, type Locator, resolversOf, sourceOf } from './functions.js';
import { handleFactOf } from './handles.js';
import { sampleOf } from './heap.js';
import {
  classNameOf,
  eventNamesOf,
  isFunction,
  listenersOf,
  peek,
  peekNumber,
  peekObject,
  peekString,
  valuesOf,
} from './peek.js';
import type { Pool } from './pools.js';
import { handleOf } from './sockets.js';
import { hasUnreadData } from './streams.js';

/** A promise or its resolver, and how to say who holds it. */
export interface Bottom {
  target: object;
  describe(on: Awaited): void;
  /** The same for all the targets of one wait. */
  identity: unknown;
  /** Of the callbacks of its kind, how many there are, and how many were looked into. */
  sample: Sample;
}

interface Sample {
  seen: number;
  taken: number;
}

type Lead = Omit<Bottom, 'describe'>;

/** Opening a closure costs about 0.4 ms, and closures of one kind lead to much the same stacks. */
const CLOSURES_PER_KIND = 8;
const MAX_CLOSURES = 400;
const MAX_RESOLVERS_PER_KIND = 2000;
const MAX_CAUSES = 4;
const WAITERS_PER_POOL = 100;
/** A pool wraps the callback that resolves a promise in others, for its time-out and for `query`. */
const CALLBACK_DEPTH = 3;

export class Bottoms {
  readonly found: Bottom[] = [];
  readonly #locator: Locator;
  readonly #samples = new Map<string, Sample>();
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
      // A server that is closing no longer listens, so it would be misdescribed.
      const isOver = event.state !== undefined || peek(emitter, '_handle') === null;
      const handle = isOver ? undefined : handleFactOf(peekObject(emitter, 'socket') ?? emitter, this.#locator);
      this.#add(resolvers, (on) => {
        addOnce((on.events ??= []), event, ({ name }) => name);
        if (handle) addOnce((on.handles ??= []), handle, ({ kind }) => kind);
      });
    }
  }

  addFetch({ onResponse, peer, socket }: Fetch): void {
    const leads = this.#resolversOf(onResponse, `fetch ${peer}`, 1);
    const handle = leads.length > 0 ? socket() : undefined;
    this.#add(leads, (on) => {
      on.api = 'fetch';
      if (handle) addOnce((on.handles ??= []), handle, ({ kind }) => kind);
    });
  }

  addPool({ fact, waiters }: Pool): void {
    const chosen = sampleOf(waiters, WAITERS_PER_POOL);
    const sample = { seen: waiters.length, taken: chosen.length };
    const targetsIn = (part: unknown): object[] => {
      if (types.isPromise(part)) return [part];
      if (!isFunction(part)) return [];
      return isResolver(part) || this.#closures++ < MAX_CLOSURES / 2 ? resolversOf(part, CALLBACK_DEPTH) : [];
    };
    for (const identity of chosen) {
      const targets = (isFunction(identity) ? [identity] : valuesOf(identity)).flatMap(targetsIn);
      this.#add(
        targets.map((target) => ({ target, identity, sample })),
        (on) => (on.pool = fact),
      );
    }
  }

  #add(leads: Lead[], describe: Bottom['describe']): void {
    for (const lead of leads) this.found.push({ ...lead, describe });
  }

  #resolversOf(callback: unknown, kind: string, depth = 0): Lead[] {
    if (!isFunction(callback)) return [];
    const isClosure = !isResolver(callback);
    const key = `${kind}\n${sourceOf(callback)}`;
    const sample = this.#samples.get(key) ?? { seen: 0, taken: 0 };
    this.#samples.set(key, sample);
    sample.seen++;
    if (sample.taken >= (isClosure ? CLOSURES_PER_KIND : MAX_RESOLVERS_PER_KIND)) return [];
    if (isClosure && this.#closures++ >= MAX_CLOSURES) return [];
    sample.taken++;
    return resolversOf(callback, depth).map((target) => ({ target, identity: target, sample }));
  }
}

function addOnce<T>(list: T[], item: T, keyOf: (item: T) => unknown): void {
  if (list.length < MAX_CAUSES && !list.some((known) => keyOf(known) === keyOf(item))) list.push(item);
}

function fateOf(emitter: object): Pick<EventFact, 'state' | 'exit' | 'hasUnreadData'> {
  const exit =
    peekString(emitter, 'spawnfile') && (peekNumber(emitter, 'exitCode') ?? peekString(emitter, 'signalCode'));
  if (exit !== undefined) return { state: 'exited', exit };
  if (isStreamSocket(emitter) && !handleOf(emitter)) return { state: 'closed' };
  return hasUnreadData(emitter) ? { hasUnreadData: true } : {};
}
