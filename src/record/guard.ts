/**
 * Where a guard is. It starts in the promise that the library resolved, passes to whatever that resumes, and passes
 * on from each of those when it finishes, if its result could hold the guard. The places form a tree of keepers.
 */
import type { CallSite } from '../core/call-site.js';
import type { Claim } from './claim.js';
import { type HandOff, isPending } from './hand-offs.js';
import type { Outcome } from './outcome.js';
import { type Detail, detailOf, isTimerPending, type PromiseRecord } from './promise.js';
import { running } from './running.js';
import { extend } from './scope.js';

const MAX_KEEPERS = 32;
const MAX_HAND_OFFS = 1000;
const FIRST_SWEEP = 32;

export class Custody {
  /** Undefined for the resolve function of a bare promise. */
  readonly claim: Claim | undefined;
  keepers: Keeper[] = [];
  guard: unknown;
  ended = false;
  /** It went to more places than are followed. */
  untracked = false;
  /** The promise is one of a chain that makes a hand-written lock. */
  lockLike = false;

  constructor(claim: Claim | undefined, guard?: unknown) {
    this.claim = claim;
    this.guard = guard;
  }

  /** Gives the guard to `record`, unless it has it already. */
  give(record: PromiseRecord, from?: Keeper): Keeper | undefined {
    if (this.ended || record.detail?.keepers?.some((keeper) => keeper.custody === this)) return undefined;
    if (this.keepers.length >= MAX_KEEPERS) return void this.loseTrack();
    const keeper = new Keeper(this, record, from);
    this.keepers.push(keeper);
    const detail = attach(keeper);
    // The guard may be assigned to a variable that an earlier timer reads.
    if (detail.timer !== 'own' && isTimerPending(detail.timer)) {
      keeper.handOff({ type: 'timer', timer: new WeakRef(detail.timer!) });
    }
    return keeper;
  }

  /** Those who came after `keeper` no longer count: it is running again. */
  retireAfter(keeper: Keeper): void {
    for (const other of this.keepers) other.isRetired ||= other.from === keeper || other.from?.isRetired === true;
    for (const other of this.keepers) if (other.isRetired) detach(other);
    this.keepers = this.keepers.filter((other) => !other.isRetired);
  }

  /** The same code keeps the guard, and now has `record` for its result. */
  move(keeper: Keeper, record: PromiseRecord): void {
    if (keeper.isOver) return;
    detach(keeper);
    keeper.record = record;
    keeper.outcome = record.settled ? 'empty' : undefined;
    keeper.promise = keeper.finishedAt = undefined;
    keeper.waited = true;
    attach(keeper);
    this.claim?.progressed();
  }

  loseTrack(): void {
    this.untracked = true;
  }

  end(): void {
    this.ended = true;
    this.guard = undefined;
    for (let keeper; (keeper = this.keepers.pop());) {
      detach(keeper);
      keeper.promise = keeper.handOffs = keeper.finishedAt = undefined;
    }
  }
}

function attach(keeper: Keeper): Detail {
  const detail = detailOf(keeper.record);
  if (detail.keepers) detail.keepers.push(keeper);
  else detail.keepers = [keeper];
  return detail;
}

function detach(keeper: Keeper): void {
  const { detail } = keeper.record;
  if (detail)
    detail.keepers = detail.keepers?.length === 1 ? undefined : detail.keepers?.filter((other) => other !== keeper);
}

export class Keeper {
  readonly custody: Custody;
  record: PromiseRecord;
  readonly from: Keeper | undefined;
  /** Known soon after it has settled. */
  outcome: Outcome | undefined = undefined;
  /** Its settled promise, for as long as nobody has subscribed. */
  promise: Promise<unknown> | WeakRef<Promise<unknown>> | undefined = undefined;
  handOffs: HandOff[] | undefined = undefined;
  /** It only settled while the guard was in reach, and counts if its value holds the guard. */
  tentative = false;
  /** What it was to pass the guard to had already settled. */
  late = false;
  /** It has waited for something since it got the guard. */
  waited = false;
  /** It is still running, and has left the guard to its hand-offs. */
  hasLetGo = false;
  /** The generator that it came after has been resumed. */
  isRetired = false;
  /** It stands for the calls of a callback, not for a promise. */
  isCallback = false;
  finishedAt: CallSite | undefined = undefined;
  #sweepAt = FIRST_SWEEP;

  constructor(custody: Custody, record: PromiseRecord, from: Keeper | undefined) {
    this.custody = custody;
    this.record = record;
    this.from = from;
  }

  /** The guard cannot have reached it after all, or has been released. */
  get isOver(): boolean {
    const { from, outcome } = this;
    if (this.custody.ended || this.isRetired || (this.tentative && outcome !== undefined && outcome !== 'carries'))
      return true;
    return from !== undefined && ((from.outcome === 'threw' && !this.tentative) || from.isOver);
  }

  /** Every result on the way here held the guard. Otherwise it is only a caller of someone who may have stored it. */
  get isSure(): boolean {
    const { from } = this;
    return !from || (from.isSure && (this.tentative || from.outcome !== 'empty'));
  }

  handOff(handOff: HandOff): void {
    if (!this.handOffs) return void (this.handOffs = [handOff]);
    if (this.handOffs.length >= this.#sweepAt) {
      if (this.custody.untracked) return;
      this.handOffs = this.handOffs.filter(isPending);
      this.#sweepAt = Math.max(FIRST_SWEEP, this.handOffs.length * 2);
      if (this.handOffs.length > MAX_HAND_OFFS) this.custody.loseTrack();
    }
    this.handOffs.push(handOff);
  }
}

/** The job of `step` is about to run as `actor`, with the value of a promise that has `keepers`. */
export function deliver(
  keepers: Keeper[],
  step: PromiseRecord,
  actor: PromiseRecord,
  feeds: PromiseRecord | undefined,
): void {
  if (step.detail?.isLibrarys) return;
  const passesOn = step.kind === 'derived' && step.exact && !feeds!.settled;
  for (const from of keepers) {
    const keeper = from.isOver ? undefined : from.custody.give(passesOn ? feeds! : actor, from);
    if (!keeper) continue;
    keeper.late = feeds !== undefined && feeds.settled && feeds.kind !== 'function';
    running.scope = extend(running.scope, { keeper });
  }
}

/** A promise that others await was resolved by code that has guards, perhaps with one of them. */
export function offerGuards(record: PromiseRecord): void {
  for (const from of running.actor?.detail?.keepers ?? []) {
    const keeper = from.isOver ? undefined : from.custody.give(record, from);
    if (keeper) keeper.tentative = true;
  }
}
