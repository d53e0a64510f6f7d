/** Tells whether anything outside the await graph may yet wake a test. The runner keeps the event loop alive regardless. */
import { createHook } from 'node:async_hooks';
import { isMainThread } from 'node:worker_threads';
import { elapsed } from '../core/timers.js';
import { sinonClock } from './fake-clock.js';

interface Handle {
  hasRef(): boolean;
  _destroyed?: boolean;
  /** An interval's period. */
  _repeat?: number | null;
}

/** A job for Node's thread pool. These are set while `crypto` or `zlib` has a callback waiting. */
interface Job {
  ondone?: unknown;
  buffer?: unknown;
}

/** They run within the present turn of the event loop. */
const MICROTASKS = new Set(['PROMISE', 'TickObject', 'Microtask']);
const TIMERS = new Set(['Timeout', 'Immediate']);
/** Standard streams, and a runner's channel to its workers. A child process shows as itself. */
const RUNNERS_OWN = new Set(['PipeWrap', 'TTYWrap']);
const SWEEP_AT = 1000;

let isWatching = false;

/** The timers, sockets and requests that one scope has started. */
export class RealWork {
  /** Promises count too. */
  hasStartedAny = false;
  /** When it last started any I/O, in real time. */
  lastIoAt: number | undefined;
  #timers: Handle[] = [];
  #handles: Handle[] = [];
  readonly #jobs = new Map<number, Job>();
  #sweepAt = SWEEP_AT;

  /** Something that will end by itself: a job on the thread pool, or a timeout that keeps the process alive. */
  get isUnderWay(): boolean {
    const isDue = (timer: Handle): boolean => !timer._destroyed && !timer._repeat && timer.hasRef();
    return this.#timers.some(isDue) || this.hasJob;
  }

  get hasJob(): boolean {
    return [...this.#jobs.values()].some(isRunning);
  }

  /** An open socket, a child process, or a timer of any kind. */
  get hasHandle(): boolean {
    return this.#timers.some((timer) => !timer._destroyed) || this.#handles.some((handle) => handle.hasRef());
  }

  note(id: number, type: string, resource: Partial<Handle> & Job): void {
    this.hasStartedAny = true;
    if (MICROTASKS.has(type)) return;
    const isTimer = TIMERS.has(type);
    if (!isTimer) this.lastIoAt = elapsed();
    if (this.#size >= this.#sweepAt) this.#sweep();
    if (type === 'ZLIB' || type.endsWith('REQUEST')) this.#jobs.set(id, resource);
    if (typeof resource.hasRef === 'function') (isTimer ? this.#timers : this.#handles).push(resource as Handle);
  }

  noteCallback(id: number): void {
    if (this.#jobs.get(id)?.ondone) this.#jobs.delete(id);
  }

  forget(): void {
    this.#jobs.clear();
    this.#timers = [];
    this.#handles = [];
  }

  get #size(): number {
    return this.#timers.length + this.#handles.length + this.#jobs.size;
  }

  #sweep(): void {
    for (const [id, job] of this.#jobs) if (!isRunning(job)) this.#jobs.delete(id);
    this.#timers = this.#timers.filter((timer) => !timer._destroyed);
    this.#handles = this.#handles.filter((handle) => handle.hasRef());
    this.#sweepAt = Math.max(SWEEP_AT, this.#size * 2);
  }
}

export function watchRealWork(current: () => RealWork | undefined): void {
  if (isWatching) return;
  isWatching = true;
  createHook({
    init(id, type, _trigger, resource) {
      if (type !== 'FuturelockTask') current()?.note(id, type, resource);
    },
    before: (id) => current()?.noteCallback(id),
  }).enable();
}

/** Whether anyone in this thread has a socket, a request or a child process. */
export function hasIo(): boolean {
  return activeResources().some((type) => !TIMERS.has(type));
}

/** Whether the event loop would run dry, but for the test runner. */
export function isIdle(): boolean {
  return activeResources().length === 0 && !sinonClock();
}

function isRunning({ ondone, buffer }: Job): boolean {
  return Boolean(ondone ?? buffer);
}

function activeResources(): string[] {
  const types = process.getActiveResourcesInfo().filter((type) => !RUNNERS_OWN.has(type));
  const portToRunner = isMainThread ? -1 : types.indexOf('MessagePort');
  return types.filter((_, index) => index !== portToRunner);
}
