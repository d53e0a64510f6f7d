/**
 * Where a guard is. It starts in the promise that the library resolved, passes to whatever that resumes, and passes
 * on from each of those when it finishes, if its result could hold the guard. The places form a tree of keepers.
 */
import { type CallSite, captureSite } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { TokenBucket } from '../core/site-budget.js';
import type { Claim } from './claim.js';
import { type HandOff, isPending } from './hand-offs.js';
import { type Outcome, outcomeOf } from './outcome.js';
import { detailOf, isTimerPending, type PromiseRecord } from './record.js';
import { running } from './running.js';
import { extend } from './scope.js';

const MAX_KEEPERS = 32;
const MAX_HAND_OFFS = 32;
const { then } = Promise.prototype;
const finishSites = new TokenBucket(64, 0.1);

export class Custody {
  /** Undefined for the resolve function of a bare promise. */
  readonly claim: Claim | undefined;
  readonly keepers: Keeper[] = [];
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
    const detail = detailOf(record);
    if (detail.keepers) detail.keepers.push(keeper);
    else detail.keepers = [keeper];
    // The guard may be assigned to a variable that an earlier timer reads.
    if (detail.timer !== 'own' && isTimerPending(detail.timer)) {
      keeper.handOff({ type: 'timer', timer: new WeakRef(detail.timer!) });
    }
    return keeper;
  }

  loseTrack(): void {
    this.untracked = true;
  }

  end(): void {
    this.ended = true;
    this.guard = undefined;
    for (let keeper; (keeper = this.keepers.pop());) {
      const { detail } = keeper.record;
      const others = detail?.keepers?.length === 1 ? undefined : detail?.keepers?.filter((other) => other !== keeper);
      if (detail) detail.keepers = others;
      keeper.promise = keeper.handOffs = keeper.finishedAt = undefined;
    }
  }
}

export class Keeper {
  readonly custody: Custody;
  readonly record: PromiseRecord;
  readonly from: Keeper | undefined;
  /** Known once it has settled and has a subscriber. */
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
  /** It stands for the calls of a callback, not for a promise. */
  isCallback = false;
  /** What a snapshot made of `promise`, which may be collected afterwards. */
  resting: 'unread-result' | 'not-released' | undefined = undefined;
  finishedAt: CallSite | undefined = undefined;

  constructor(custody: Custody, record: PromiseRecord, from: Keeper | undefined) {
    this.custody = custody;
    this.record = record;
    this.from = from;
  }

  /** The guard cannot have reached it after all, or has been released. */
  get isOver(): boolean {
    const { from, outcome } = this;
    if (this.custody.ended || (this.tentative && outcome !== undefined && outcome !== 'carries')) return true;
    return from !== undefined && ((from.outcome === 'threw' && !this.tentative) || from.isOver);
  }

  /** Every result on the way here held the guard. Otherwise it is only a caller of someone who may have stored it. */
  get isSure(): boolean {
    const { from } = this;
    return !from || (from.isSure && (this.tentative || from.outcome !== 'empty'));
  }

  handOff(handOff: HandOff): void {
    if (!this.handOffs) return void (this.handOffs = [handOff]);
    if (this.handOffs.length >= MAX_HAND_OFFS) {
      if (this.custody.untracked) return;
      this.handOffs = this.handOffs.filter(isPending);
      if (this.handOffs.length > MAX_HAND_OFFS * 0.75) this.custody.loseTrack();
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

/** A promise that has guards is settling. `hook` is the hook on the stack, above the user's `return`. */
export function finish(
  promise: Promise<unknown>,
  record: PromiseRecord,
  hook: (promise: Promise<unknown>) => void,
): void {
  const keepers = record.detail!.keepers!.filter((keeper) => keeper.outcome === undefined);
  if (keepers.length === 0) return;
  // A wrapper returns the guard at once. A function that worked with it, and still has it, may be leaking it.
  if (record === running.actor && keepers.some((keeper) => keeper.waited && keeper.isSure) && finishSites.take(now())) {
    const site = captureSite(4, hook);
    for (const keeper of keepers) keeper.finishedAt = site;
  }
  if (record.subscribed) return learnOutcome(promise, keepers);
  for (const keeper of keepers) {
    keeper.promise = promise;
    keeper.custody.claim?.mayHaveLeaked();
  }
}

/** A settled promise that has guards got its first subscriber. */
export function subscribedLate(promise: Promise<unknown>, keepers: Keeper[]): void {
  const unread = keepers.filter((keeper) => keeper.promise !== undefined && keeper.outcome === undefined);
  for (const keeper of unread) keeper.promise = undefined;
  if (unread.length > 0) learnOutcome(promise, unread);
}

/** The promise has a subscriber already, so one more changes neither the order of jobs nor what counts as handled. */
function learnOutcome(promise: Promise<unknown>, keepers: Keeper[]): void {
  const note = (decide: (guard: unknown) => Outcome): void => {
    for (const keeper of keepers) {
      if (keeper.custody.ended) continue;
      const { guard, claim } = keeper.custody;
      keeper.outcome = decide(guard instanceof WeakRef ? guard.deref() : guard);
      if (!keeper.tentative && (keeper.outcome === 'empty' || keeper.outcome === 'threw')) claim?.mayHaveLeaked();
    }
  };
  const onValue = (value: unknown): void => {
    try {
      note((guard) => outcomeOf(value, guard));
    } catch {
      // An exotic value, such as a module's namespace that is still loading.
      note(() => 'empty');
    }
  };
  running.isUnrecorded = true;
  try {
    void then.call(promise, onValue, () => note(() => 'threw'));
  } finally {
    running.isUnrecorded = false;
  }
}
