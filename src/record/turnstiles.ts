/**
 * Hand-written locks that keep their waiters in a list. No promise stands for the holder of one, but whoever got through
 * last is the holder if the next has to wait. A consumer of a channel looks the same, so only the name tells them apart.
 */
import { isLibraryFile, type Stack } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { Custody } from './guard.js';
import { detailOf, type PromiseRecord } from './promise.js';

const MAX_TURNSTILES = 1000;
const MAX_INSIDE = 1000;
const MUTEX_NAME = /(?<![a-zA-Z])lock|Lock|[mM]utex/;
const SEMAPHORE_NAME = /[aA]cquire|[eE]xclusive|[sS]emaphore/;

/** One function of the program's. Instances that share it are not told apart. */
export interface Turnstile {
  readonly uid: string;
  /** Its name says that whoever takes it gives it back, which a semaphore's user need not. */
  readonly isMutex: boolean;
  /** Its unfinished calls, if it is an async function. */
  readonly inside: Set<PromiseRecord>;
  last: { turn: Turn; custody: Custody } | undefined;
}

export interface Turn {
  readonly turnstile: Turnstile;
  /** Its first frame is the lock's own. */
  readonly stack: Stack;
  since: number;
}

const turnstiles = new Map<string, Turnstile>();

/** The lock whose function `frame` is in, if it is one. */
export function turnstileAt(frame: NodeJS.CallSite | undefined): Turnstile | undefined {
  const file = frame?.getFileName();
  if (!frame || !file || file.startsWith('node:') || isLibraryFile(file)) return undefined;
  const name = `${frame.getTypeName() ?? ''}.${frame.getFunctionName() ?? ''}`;
  const isMutex = MUTEX_NAME.test(name);
  if (!isMutex && !SEMAPHORE_NAME.test(name)) return undefined;
  const key = `${file}:${frame.getEnclosingLineNumber()}:${frame.getEnclosingColumnNumber()}`;
  if (!turnstiles.has(key) && turnstiles.size < MAX_TURNSTILES) {
    turnstiles.set(key, { uid: `t${turnstiles.size}`, isMutex, inside: new Set(), last: undefined });
  }
  return turnstiles.get(key);
}

export function enter(turnstile: Turnstile, record: PromiseRecord, stack: Stack): void {
  detailOf(record).turn = { turnstile, stack, since: now() };
  if (record.kind === 'function' && turnstile.inside.size < MAX_INSIDE) turnstile.inside.add(record);
}

/** A promise that the lock's function made has settled, so whoever it resumes has the lock. */
export function pass(turn: Turn, record: PromiseRecord): void {
  const { turnstile } = turn;
  turnstile.inside.delete(record);
  turnstile.last?.custody.end();
  turnstile.last = { turn, custody: new Custody(undefined) };
  turn.since = now();
  turnstile.last.custody.give(record)!.outcome = 'carries';
}
