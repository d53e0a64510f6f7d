/** Under `trace: all`, follows the resolve function of each `new Promise` of the user's, as if it were a guard. */
import { type CallSite, callerAt, type Place } from '../core/call-site.js';
import { isCandidate } from './awaits.js';
import { currentActor } from './context.js';
import { endGuard, giveToRunning } from './guards.js';
import { detailOf, Guard, type PromiseRecord } from './records.js';

/** The calls of one function of the user's. */
interface Calls {
  lastThrough: CallSite | undefined;
  /** Its latest call, if it is an async function and that call has not had to wait for a promise of its making. */
  latest: CallSite | undefined;
}

const calls = new WeakMap<Place['start'], Calls>();
/** In this job. */
let lastMade: PromiseRecord | undefined;
let lastResolvedAt: Place | undefined;

export function noteMade(record: PromiseRecord): void {
  const maker = record.site?.places!.find(({ whose }) => whose !== 'engine');
  if (maker?.whose !== 'user') return;
  let own = calls.get(maker.start);
  if (!own) calls.set(maker.start, (own = { lastThrough: undefined, latest: undefined }));
  if (record.kind === 'function') own.lastThrough = own.latest ?? own.lastThrough;
  own.latest = record.kind === 'function' ? record.site : undefined;
  if (record.kind !== 'bare') return;

  const guard = new Guard(undefined);
  detailOf(record).resolver = { guard, isLeftAlone: false, calls: own };
  guard.isUntracked = maker === lastResolvedAt;
  lastMade = record;
  giveToRunning(guard, currentActor());
}

/** Whoever makes a promise and waits for it straight away leaves it to the work that its executor started, if any. */
export function noteSubscribed(record: PromiseRecord): void {
  const resolver = record.detail!.resolver!;
  if (record.outAt > 0 || !isCandidate(record)) return;
  const [maker] = resolver.guard.holders;
  if (maker?.handOffs?.some(({ type }) => type === 'helper')) return void (maker.hasLetGo = true);
  resolver.isLeftAlone = !maker?.handOffs && !record.detail!.timer && !record.detail!.made?.listened;
  endGuard(resolver.guard);
}

/** A promise that is replaced as it is resolved is a signal, whose waiters may idle for ever. */
export function noteResolved(record: PromiseRecord): void {
  const resolver = record.detail!.resolver!;
  endGuard(resolver.guard);
  resolver.calls.lastThrough = record.site;
  lastResolvedAt = callerAt(record.site);
  const replacement = lastMade !== record && callerAt(lastMade?.site) === lastResolvedAt && lastMade?.detail!.resolver;
  if (replacement) replacement.guard.isUntracked = true;
}

export function forgetJob(): void {
  lastMade = lastResolvedAt = undefined;
}
