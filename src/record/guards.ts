/** Passes guards from holder to holder. */
import { callerAt } from '../core/call-site.js';
import { addHandOff } from './hand-offs.js';
import { extend, isInReach } from './held.js';
import { detailOf, type Guard, Holder, type PromiseRecord } from './records.js';
import { running } from './running.js';

const MAX_HOLDERS = 32;

/** Gives the guard to `record`, unless it has it already. */
export function give(guard: Guard, record: PromiseRecord, from?: Holder): Holder | undefined {
  if (guard.ended || record.detail?.holders?.some((holder) => holder.guard === guard)) return undefined;
  if (guard.holders.length >= MAX_HOLDERS) return void (guard.isUntracked = true);
  const holder = new Holder(guard, record, from);
  guard.holders.push(holder);
  attach(holder);
  // The guard may be assigned to a variable that an earlier timer reads.
  const { timer } = record.detail!;
  if (timer) addHandOff(holder, { type: 'timer', timer, dueAt: Infinity, callback: 0 });
  return holder;
}

/** Gives the guard to the function that is running, in whose reach it then is. */
export function giveToRunning(guard: Guard, actor: PromiseRecord | undefined): void {
  const holder = actor && give(guard, actor);
  if (holder) running.held = extend(running.held, undefined, holder);
}

export function endGuard(guard: Guard): void {
  guard.ended = true;
  for (let holder; (holder = guard.holders.pop());) {
    detach(holder);
    holder.handOffs = undefined;
  }
}

/** The same code keeps the guard, and now has `record` for its result. */
export function move(holder: Holder, record: PromiseRecord): void {
  if (holder.isOver) return;
  detach(holder);
  holder.record = record;
  holder.outcome = record.settled ? 'empty' : undefined;
  holder.finishedAt = undefined;
  attach(holder);
}

/** Those who came after `holder` no longer count: it is running again. */
export function retireAfter(holder: Holder): void {
  const { guard } = holder;
  for (const other of guard.holders) other.isRetired ||= other.from === holder || other.from?.isRetired === true;
  for (const other of guard.holders) if (other.isRetired) detach(other);
  guard.holders = guard.holders.filter((other) => !other.isRetired);
}

/** The job of `step` is about to run as `actor`, with the value of a promise that has `holders`. */
export function deliver(holders: Holder[], step: PromiseRecord, actor: PromiseRecord): void {
  if (step.detail?.isLibrarys) return;
  const feeds = step.kind === 'derived' ? step.owner : actor.below?.rival === actor ? actor.below : undefined;
  const passesOn = step.exact && !feeds!.settled;
  for (const from of holders) {
    // A library hands its connection to each query of a transaction, and those are not the call that asked for it.
    if (from.isOver || (from.guard.claim?.isLibrarys && isInReach(step.held, from.guard))) continue;
    const holder = give(from.guard, passesOn ? feeds! : actor, from);
    if (!holder) continue;
    holder.cameLate = feeds !== undefined && feeds.settled && feeds.kind !== 'function';
    running.held = extend(running.held, undefined, holder);
  }
}

/** A promise that others await was resolved by `actor`, perhaps with one of its guards. */
export function offerGuards(record: PromiseRecord, actor: PromiseRecord): void {
  for (const from of actor.detail!.holders!) {
    const holder = from.isOver ? undefined : give(from.guard, record, from);
    if (!holder) continue;
    // A library that answers a promise from before the grant may have wrapped the guard in any way.
    const isAnswer = from.guard.claim?.isLibrarys && !isInReach(record.held, from.guard);
    holder.isTentative = !isAnswer || callerAt(actor.site)?.whose === 'user';
  }
}

function attach(holder: Holder): void {
  const detail = detailOf(holder.record);
  if (detail.holders) detail.holders.push(holder);
  else detail.holders = [holder];
}

function detach(holder: Holder): void {
  const detail = holder.record.detail!;
  detail.holders = detail.holders?.length === 1 ? undefined : detail.holders?.filter((other) => other !== holder);
}
