import { AsyncLocalStorage } from 'node:async_hooks';
import { type Entry, setEntrySource, setOwnerSource, testEntry } from '../core/entries.js';
import { elapsed } from '../core/timers.js';
import { tracing } from '../core/tracing.js';
import { context, type Observer } from '../executor/context.js';
import type { PermitsRecord } from '../executor/records.js';
import { Monitor } from '../monitor/monitor.js';
import { mayBePending } from '../record/hand-offs.js';
import type { Claim, Resource } from '../record/records.js';
import { askObservers } from '../record/resource.js';
import { uidOf } from '../snapshot/executor/resources.js';
import { startRecording } from '../watchdog/recording.js';
import { FakeClock } from './fake-clock.js';
import type { Looker } from './hang.js';
import { ExecutorHazards, NeverPolled } from './hazards/executor.js';
import { HazardLog } from './hazards/hazard.js';
import { watchNesting } from './hazards/libraries.js';
import type { TestSettings } from './options.js';
import { RealWork, watchRealWork } from './real-work.js';
import { mapFramesIfInVitest } from './runner/frames.js';

export interface Listener extends Observer {
  /** A library was asked for a lock, a slot or a connection. */
  asked?(claim: Claim, held: Claim[]): void;
}

const EVENTS = [
  'created',
  'taken',
  'reached',
  'waiting',
  'polling',
  'dropping',
  'polled',
  'requested',
  'granted',
  'released',
  'messageLost',
] as const satisfies (keyof Observer)[];

const storage = new AsyncLocalStorage<Scope>();
let isObserving = false;

const SWEEP_AT = 1000;

/** The resources that some code has asked for, the executor's and the libraries'. Those with no queue are forgotten. */
class Requested {
  readonly #resources = new Set<Resource | PermitsRecord>();
  #sweepAt = SWEEP_AT;

  /** The uids, as a snapshot has them, of those that have a queue now. */
  get contended(): string[] {
    return [...this.#resources]
      .filter(hasQueue)
      .map((resource) => ('uid' in resource ? resource.uid : uidOf(resource)));
  }

  /** Whether a holder that others wait for has started work, or added a listener, that may yet release for it. */
  get hasHandOff(): boolean {
    const holds = [...this.#resources]
      .filter(hasQueue)
      .flatMap((resource) => ('uid' in resource ? [...resource.holders] : []));
    const holders = holds.flatMap(({ guard }) => guard?.holders ?? []);
    return holders.some(({ wasGiven, handOffs }) => wasGiven && handOffs?.some(mayBePending));
  }

  add(resource: Resource | PermitsRecord): void {
    if (this.#resources.size >= this.#sweepAt) {
      for (const known of this.#resources) if (!hasQueue(known)) this.#resources.delete(known);
      this.#sweepAt = Math.max(SWEEP_AT, this.#resources.size * 2);
    }
    this.#resources.add(resource);
  }

  clear(): void {
    this.#resources.clear();
  }
}

/** What code outside any running test has asked for, such as a server that an earlier hook started. */
export const requestedElsewhere = new Requested();
const LISTENERS_ELSEWHERE = [recorderFor(requestedElsewhere)];

/** One test, or one run of an assertion's body, with all that it starts. It keeps concurrent tests apart. */
export class Scope {
  readonly settings: TestSettings;
  /** Of the test that it is, or that it is inside. */
  readonly name: string | undefined;
  readonly startedAt = elapsed();
  readonly hazards: HazardLog;
  /** Marks the timers and the I/O that it starts. */
  readonly entry: Entry;
  readonly work = new RealWork();
  readonly fakeClock = new FakeClock();
  readonly requested = new Requested();
  readonly listeners: Listener[];
  /** The assertions that are running inside it. */
  readonly inner = new Set<Scope>();
  /** `abandoned` if it is a test that has timed out. */
  state: 'open' | 'closed' | 'abandoned' = 'open';
  /** Examines what it is waiting for now. */
  look: Looker | undefined;
  readonly #outer = currentScope();
  #monitor: Monitor | undefined;

  constructor(settings: TestSettings, name?: string, isHook = false) {
    this.entry = testEntry(isHook);
    this.name = name ?? this.#outer?.name;
    this.settings = settings;
    this.hazards = new HazardLog(settings);
    this.listeners = [recorderFor(this.requested)];
    if (this.hazards.wants('never-polled')) this.listeners.push(new NeverPolled(this.hazards));
    if (this.hazards.wantsAny) {
      this.listeners.push(new ExecutorHazards(this.hazards));
      this.listeners.push({ asked: (claim, held) => watchNesting(claim, held, this.hazards) });
    }
    this.#outer?.inner.add(this);
    startWatching(settings, { preload: false });
  }

  get monitor(): Monitor {
    return (this.#monitor ??= new Monitor(this.settings));
  }

  /** Nobody is waiting for its outcome any more. */
  get isAbandoned(): boolean {
    return this.state === 'abandoned' || Boolean(this.#outer?.isAbandoned);
  }

  get isOpen(): boolean {
    return this.state === 'open' && !this.isAbandoned;
  }

  /** From now on, `work` knows the timers and sockets that it starts. */
  followRealWork(): void {
    watchRealWork(() => currentScope()?.work);
  }

  run<T>(action: () => T): T {
    return storage.run(this, action);
  }

  close(): void {
    if (this.state === 'open') this.state = 'closed';
    this.#outer?.inner.delete(this);
    // Its promises may outlive it, and they keep it alive.
    this.listeners.length = 0;
    this.look = this.#monitor = undefined;
    this.requested.clear();
    this.work.forget();
  }
}

/** Patches the libraries and listens to the executor. With `preload`, nothing has been imported yet. */
export function startWatching({ trace, disabled }: TestSettings, { preload }: { preload: boolean }): void {
  if (!disabled) {
    tracing.all = trace === 'all';
    tracing.light = trace === 'light';
    startRecording({ preload });
  }
  if (isObserving) return;
  isObserving = true;
  mapFramesIfInVitest();
  setEntrySource(() => currentScope()?.entry);
  setOwnerSource(() => storage.getStore()?.name);
  context.observer = Object.fromEntries(EVENTS.map((event) => [event, relay(event)]));
  askObservers.add(relay('asked'));
}

function recorderFor(requested: Requested): Listener {
  return { asked: ({ resource }) => requested.add(resource), requested: ({ permits }) => requested.add(permits) };
}

function currentScope(): Scope | undefined {
  const scope = storage.getStore();
  return scope?.state === 'open' ? scope : undefined;
}

/** Passes an event to the listeners of the scope in which it happens, and says whether any of them said true. */
function relay(event: keyof Listener): (first: unknown, second?: unknown) => boolean {
  return (first, second) => {
    let answer = false;
    for (const listener of currentScope()?.listeners ?? LISTENERS_ELSEWHERE) {
      if (listener[event]?.(first as never, second as never)) answer = true;
    }
    return answer;
  };
}

function hasQueue(resource: Resource | PermitsRecord): boolean {
  return 'uid' in resource ? resource.waiters.size > 0 : resource.queue.first !== undefined;
}
