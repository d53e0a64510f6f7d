/** Who waits for whom, and at which line. It refers to the program's objects only weakly, so it outlives them. */
import type { Place, Stack, StackFrame } from '../../core/call-site.js';
import { shared } from '../../core/shared.js';
import { dropOldest, mostWaits } from '../../core/site-budget.js';
import { currentOwner } from './sources.js';

export interface Origin {
  stack: Stack;
  since: number;
  owner: string | undefined;
  /** If `stack` is all inside libraries: the user's latest call into one of them. */
  calledAt?: Stack | undefined;
  /** For a timer: how many in a row have been set from the callback of the one before, at this line. */
  repeats?: number;
}

/** A timer, socket, child or the like that a promise's executor started. */
export interface Started {
  /** Absent for the timer of `timers/promises`, which is out of reach. */
  subject?: WeakRef<object>;
  origin: Origin;
  /** For a timer. */
  delayMs?: number;
}

/** A listener that a promise's executor added. */
export interface Listened {
  event: string;
  emitter: WeakRef<object>;
  listener: WeakRef<object>;
}

/** How often one call has waited at one line, and since when. */
export interface Round {
  count: number;
  since: number;
}

/** One promise. */
export class Waiter {
  readonly generation: number = awaits.generation;
  isSettled = false;
  /** What it waits for now. Only a combinator has several. */
  sources: Waiter[] | undefined = undefined;
  /** The `await` or the `then` through which it waits. */
  at: StackFrame | undefined = undefined;
  since = 0;
  owner: string | undefined = undefined;
  /** It was resolved with an object whose `then` has not called back. */
  hasThenable = false;
  /** For `link`: its handler has run, so it now waits for whatever that returned. */
  hasRun = false;
  /** For `function`: somewhere in it. */
  place: Place | undefined = undefined;
  /** The innermost frame when it was made, which for all calls of one async function is the same. */
  entry: Place | undefined = undefined;
  /** It has yet to wait for another. One that never does is left to the native code that was called at `entry`. */
  mayBeNative = false;
  rounds: Map<StackFrame, Round> | undefined = undefined;
  /** The rest is only for `new`. */
  promise: WeakRef<object> | undefined = undefined;
  api: string | undefined = undefined;
  started: Started[] | undefined = undefined;
  listened: Listened[] | undefined = undefined;

  constructor(
    /** `new` is settled by hand, and `link` only passes on what another gives, as `then` and `all` do. */
    readonly kind: 'function' | 'new' | 'link',
    /** Where it was made: for a function, where that begins. */
    readonly made: Stack,
  ) {}

  finish(): void {
    this.isSettled = true;
    stopWaiting(this);
    this.rounds = this.promise = this.started = this.listened = undefined;
  }
}

export const awaits = shared('pending-awaits', () => ({
  /** Those that have `sources`, oldest first. */
  waiting: new Set<Waiter>(),
  /** How many were forgotten to make room. */
  dropped: 0,
  /** Promises have been made faster than they could be recorded. */
  hasGaps: false,
  /** Counts the times that recording has stopped. */
  generation: 0,
  origins: new WeakMap<object, Origin>(),
  /** Workers and child processes. */
  spawned: new Set<WeakRef<object>>(),
  /** One of the latest calls of `setImmediate`. */
  immediate: undefined as Origin | undefined,
  /** How much of each response's body has arrived. */
  bodyBytes: new WeakMap<object, number>(),
}));

/** `waiter` now waits for `source` through the `await` or the `then` at `at`. A combinator does so beside its other inputs. */
export function waitFor(
  waiter: Waiter,
  source: Waiter,
  at: StackFrame | undefined,
  time: number,
  isAnother = false,
): void {
  if (waiter.isSettled) return;
  if (isAnother && waiter.sources) return void waiter.sources.push(source);
  if (at && waiter.kind === 'function') noteRound(waiter, at, time);
  waiter.sources = [source];
  waiter.hasThenable = waiter.mayBeNative = false;
  waiter.at = at;
  waiter.since = time;
  // It is about to run again.
  if (source.isSettled && !isAnother) return;
  waiter.owner = currentOwner();
  noteWaiting(waiter);
}

export function stopWaiting(waiter: Waiter): void {
  if (waiter.sources) awaits.waiting.delete(waiter);
  waiter.sources = undefined;
}

function noteWaiting(waiter: Waiter): void {
  if (awaits.waiting.add(waiter).size > mostWaits()) awaits.dropped += dropOldest(awaits.waiting);
}

/** Counts the awaits of one call by line, which is how a loop that polls shows. */
function noteRound(waiter: Waiter, at: StackFrame, time: number): void {
  if (!waiter.at) return;
  const rounds = (waiter.rounds ??= new Map([[waiter.at, { count: 1, since: waiter.since }]]));
  const round = rounds.get(at);
  if (round) round.count++;
  else rounds.set(at, { count: 1, since: time });
}
