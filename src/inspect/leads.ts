/** What may end a wait: the timers, listeners, calls of `fetch` and pools that hold the function that would resolve it. */
import type { Awaited, EventFact, HandleFact } from '../snapshot/facts.js';
import { Locator, resolversOf } from './functions.js';
import { exitOfChild, handleFactOf, isChild, pendingTimers, pipeFactOf } from './handles.js';
import {
  classNameOf,
  hasOwn,
  isFunction,
  isObject,
  itemsOf,
  keysOf,
  listenersOf,
  peek,
  peekNumber,
  peekObject,
  peekString,
  valuesOf,
  view,
} from './peek.js';
import type { Pool } from './pools.js';
import { ProgramText } from './program-text.js';
import { activeHandles, endpointOf, handleOf, isStreamSocket, serversOf, socketFact } from './sockets.js';
import { hasUnreadData, troubleNear } from './streams.js';
import { type Found, sampleOf } from './view.js';

/** A promise or its resolver, and how to say who holds it. */
export interface Lead {
  target: object;
  /** The same for leads that are described alike. */
  kind: string;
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

type Target = Pick<Lead, 'target' | 'identity' | 'sample'>;

export const TIMER = 'timer';
/** Opening a live closure costs about 0.4 ms, and closures of one kind lead to much the same stacks. */
const CLOSURES_PER_KIND = 8;
const MAX_CLOSURES = 400;
const MAX_RESOLVERS_PER_KIND = 2000;
const MAX_CAUSES = 4;
const WAITERS_PER_POOL = 100;
/** A pool wraps the callback that resolves a promise in others, for its time-out and for `query`. */
const CALLBACK_DEPTH = 3;

/** The field of the plain object in which the Fetch standard keeps a call's state. */
export const MARK_OF_A_FETCH = 'processResponse';

export class Leads {
  readonly found: Lead[] = [];
  readonly #locator = new Locator();
  readonly #text = new ProgramText();
  readonly #samples = new Map<string, Sample>();
  readonly #added = new Set<object>();
  #closures = 0;
  #found: Found | undefined;
  #children: object[] = [];
  #unanswered: Map<string, HandleFact> | undefined;

  addAll(found: Found | undefined, pools: readonly Pool[]): this {
    this.#found = found;
    this.#children = found?.filter(isChild) ?? [];
    for (const pool of pools) this.#addPool(pool);
    for (const call of found?.filter((object) => isFunction(peek(object, MARK_OF_A_FETCH))) ?? []) this.#addFetch(call);
    for (const timer of pendingTimers()) this.addTimer(timer);
    const handles = activeHandles();
    const emitters = [
      ...(found?.filter((object) => hasOwn(object, '_events')) ?? []),
      ...serversOf(handles),
      ...handles,
    ];
    // Streams come last, since a service has many, and only so many live listeners are looked into.
    const streamsLast = emitters.sort((a, b) => +hasOwn(a, '_readableState') - +hasOwn(b, '_readableState'));
    for (const emitter of [view().process() ?? [], streamsLast].flat()) this.addEmitter(emitter);
    return this;
  }

  addEmitter(emitter: object): void {
    if (this.#added.size === this.#added.add(emitter).size) return;
    for (const key of keysOf(peek(emitter, '_events'))) {
      const listeners = listenersOf(emitter, key);
      const className = emitter === view().process() ? 'process' : classNameOf(emitter);
      const targets = listeners.flatMap((listener) => this.#targetsIn(listener, `${className} ${String(key)}`));
      if (targets.length === 0) continue;
      const listenedAt = listeners.slice(0, MAX_CAUSES).flatMap((listener) => this.#locator.locate(listener) ?? []);
      const name = this.#text.event(String(key), listenedAt);
      const event: EventFact = { name, emitter: className, ...fateOf(emitter) };
      // A server that is closing no longer listens, so it would be misdescribed.
      const isOver = event.state !== undefined || peek(emitter, '_handle') === null;
      const handle = isOver
        ? undefined
        : (pipeFactOf(emitter, this.#children) ??
          handleFactOf(peekObject(emitter, 'socket') ?? emitter, this.#locator));
      this.#add(targets, `${className} ${name} ${event.state}`, (on) => {
        addOnce((on.events ??= []), event, ({ name }) => name);
        if (handle) addOnce((on.handles ??= []), handle, ({ kind }) => kind);
        else on.near ??= troubleNear([emitter], this.#found);
      });
    }
  }

  addTimer(timer: object): void {
    if (this.#added.size === this.#added.add(timer).size) return;
    // Described now, since it may have fired by the time that its stack is known.
    const targets = this.#targetsIn(peek(timer, '_onTimeout'), `${TIMER} ${peekNumber(timer, '_idleTimeout')}`);
    const fact = targets.length > 0 && handleFactOf(timer, this.#locator);
    if (fact) this.#add(targets, TIMER, (on) => addOnce((on.handles ??= []), fact, ({ timeoutMs }) => timeoutMs));
  }

  /** The promise of a `fetch` is made long before its socket, so only the heap ties the two. */
  #addFetch(call: object): void {
    const peer = peerOf(itemsOf(peek(call, 'request', 'urlList')).at(-1));
    // Its callback for the response closes over the promise that `fetch` returned.
    const targets = this.#targetsIn(peek(call, MARK_OF_A_FETCH), `fetch ${peer}`, 1);
    if (targets.length === 0) return;
    this.#unanswered ??= unansweredSockets(this.#locator);
    const handle = this.#unanswered.get(`${peekString(call, 'request', 'method')} ${peer}`);
    this.#add(targets, `fetch ${handle?.address}`, (on) => {
      on.api = 'fetch';
      if (handle) addOnce((on.handles ??= []), handle, ({ kind }) => kind);
    });
  }

  #addPool({ fact, waiters }: Pool): void {
    const chosen = view().isSlow ? sampleOf(waiters, WAITERS_PER_POOL) : waiters;
    const sample = { seen: waiters.length, taken: chosen.length };
    const targetsIn = (part: unknown): object[] => {
      if (view().isPromise(part)) return [part as object];
      if (!isFunction(part)) return [];
      return view().isResolver(part) || this.#mayOpenClosure(MAX_CLOSURES / 2) ? resolversOf(part, CALLBACK_DEPTH) : [];
    };
    const kind = JSON.stringify(fact);
    for (const identity of chosen) {
      const targets = (isFunction(identity) ? [identity] : valuesOf(identity)).flatMap(targetsIn);
      this.#add(
        targets.map((target) => ({ target, identity, sample })),
        kind,
        (on) => (on.pool = fact),
      );
    }
  }

  #add(targets: Target[], kind: string, describe: Lead['describe']): void {
    for (const target of targets) this.found.push({ ...target, kind, describe });
  }

  #targetsIn(callback: unknown, kind: string, depth = 0): Target[] {
    if (!isFunction(callback)) return [];
    const isClosure = !view().isResolver(callback);
    const key = view().isSlow ? `${kind}\n${view().sourceOf(callback)}` : '';
    const sample = this.#samples.get(key) ?? { seen: 0, taken: 0 };
    this.#samples.set(key, sample);
    sample.seen++;
    if (view().isSlow && sample.taken >= (isClosure ? CLOSURES_PER_KIND : MAX_RESOLVERS_PER_KIND)) return [];
    if (isClosure && !this.#mayOpenClosure(MAX_CLOSURES)) return [];
    sample.taken++;
    return resolversOf(callback, depth).map((target) => ({ target, identity: target, sample }));
  }

  #mayOpenClosure(limit: number): boolean {
    return !view().isSlow || this.#closures++ < limit;
  }
}

function addOnce<T>(list: T[], item: T, keyOf: (item: T) => unknown): void {
  if (list.length < MAX_CAUSES && !list.some((known) => keyOf(known) === keyOf(item))) list.push(item);
}

function fateOf(emitter: object): Pick<EventFact, 'state' | 'exit' | 'hasUnreadData'> {
  const exit = exitOfChild(emitter);
  if (exit !== undefined) return { state: 'exited', exit };
  if (isStreamSocket(emitter) && !handleOf(emitter)) return { state: 'closed' };
  return hasUnreadData(emitter) ? { hasUnreadData: true } : {};
}

/** The sockets that have yet to bring a response, by method and peer. */
function unansweredSockets(locator: Locator): Map<string, HandleFact> {
  const sockets = new Map<string, HandleFact>();
  for (const handle of activeHandles().filter(isStreamSocket)) {
    const fact = socketFact(handle, locator);
    const { method, phase = 'reading-body' } = fact.socket?.exchange ?? {};
    const { address, port } = endpointOf(handle, 'getpeername');
    if (phase !== 'reading-body') sockets.set(`${method} ${peekString(handle, '_host') ?? address}:${port}`, fact);
  }
  return sockets;
}

/** `host:port`. */
function peerOf(url: unknown): string | undefined {
  if (!isObject(url)) return undefined;
  try {
    const [hostname, port, protocol] = (['hostname', 'port', 'protocol'] as const).map((key) =>
      view().callGetter(url, key),
    );
    return `${String(hostname).replace(/^\[|]$/g, '')}:${port || (protocol === 'https:' ? 443 : 80)}`;
  } catch {
    // It is not one of Node's URLs.
    return undefined;
  }
}
