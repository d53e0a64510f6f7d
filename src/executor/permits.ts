/**
 * The one fair semaphore under the mutex, the read-write lock, the public semaphore and the bounded channel.
 *
 * A request takes what is free and, if that is too little, queues while keeping what it took. Released permits go to the
 * head of the queue, even if they only partly satisfy it, so permits are free only while the queue is empty. A request
 * with all its permits leaves the queue and is woken. It owns them from then on, polled or not, until it is dropped.
 */
import { type CallSite, captureSite } from '../core/call-site.js';
import { FuturelockError } from '../core/errors.js';
import { List } from '../core/list.js';
import { type Countable, noteNamed } from '../core/named.js';
import { SiteBudget } from '../core/site-budget.js';
import { needTimers } from '../core/promise-links.js';
import { labelOf } from './arguments.js';
import { context, stamp } from './context.js';
import { PENDING, type Pending } from './future.js';
import { Leaf } from './leaf.js';
import type { ClaimRecord, FrameRecord, Need, PermitsRecord, TaskRecord } from './records.js';

/** A guard whose task ended this long ago has probably been leaked. */
const LEAKED_AFTER_MS = 1000;

export class Permits implements PermitsRecord {
  readonly id = context.sequence++;
  readonly queue = new List<ClaimRecord>();
  readonly holds = new List<ClaimRecord>();
  private readonly sites = new SiteBudget();
  free: number;
  isClosed = false;
  isElastic = false;
  isHandedAround = false;
  buffered = 0;
  consumer: FrameRecord | undefined = undefined;
  indexInSet = -1;

  constructor(
    readonly kind: PermitsRecord['kind'],
    readonly name: string | undefined,
    public capacity: number,
  ) {
    this.free = capacity;
    needTimers();
    if (name !== undefined) noteNamed(this);
  }

  counts(): ReturnType<Countable['counts']> {
    const { name, kind, capacity, holds, queue } = this;
    const [holders, waiters] = [[...holds].length, [...queue].length];
    return { name, kind, capacity, holders, waiters, waitingSince: queue.first?.since };
  }

  get label(): string {
    return labelOf(this.kind, this.name);
  }

  /** The line of the request that is being made, if the budget allows. */
  site(): CallSite | undefined {
    return this.sites.spend(stamp()) || this.hasUnplacedLeak() ? captureSite() : undefined;
  }

  /** Grants `claim` at once, or queues it. */
  request(claim: ClaimRecord): void {
    claim.since = stamp();
    claim.collected = Math.min(this.free, claim.wanted);
    this.free -= claim.collected;
    if (claim.collected === claim.wanted) return this.grant(claim);
    claim.stage = 'queued';
    this.queue.push(claim);
    // Waiting on a semaphore that is only a signal is idleness, and must not keep the waiter from being collected.
    if (this.capacity > 0) context.contended.add(this);
  }

  /** Ends a claim, queued or granted, and gives back the permits that it has. */
  release(claim: ClaimRecord): void {
    this.supply(this.withdraw(claim));
  }

  /** Ends a claim, and leaves its permits, whose number this returns, to the caller. */
  withdraw(claim: ClaimRecord): number {
    if (claim.stage === 'queued') {
      this.dequeue(claim);
    } else {
      this.holds.remove(claim);
      context.observer?.released?.(claim);
    }
    claim.stage = 'over';
    return claim.collected;
  }

  supply(count: number): void {
    for (let head; count > 0 && (head = this.queue.first);) {
      const given = Math.min(count, head.wanted - head.collected);
      head.collected += given;
      count -= given;
      if (head.collected < head.wanted) break;
      this.dequeue(head);
      head.since = stamp();
      this.grant(head);
      head.frame!.wake();
    }
    this.free += count;
  }

  /** Fails every request that is queued, and every later one. */
  close(): void {
    this.isClosed = true;
    for (let head; (head = this.queue.first);) {
      this.free += this.withdraw(head);
      head.frame!.wake();
    }
  }

  closedError(): FuturelockError {
    return new FuturelockError(
      'ERR_FUTURELOCK_CLOSED',
      `Cannot acquire ${this.label}: it is closed. Check isClosed first, or catch this error and stop.`,
    );
  }

  /** The line that leaked it was missed, so the next leak's must not be. */
  private hasUnplacedLeak(): boolean {
    const oldest = this.holds.first;
    return !!oldest?.task?.isOver && !oldest.site && !this.isHandedAround && stamp() - oldest.since > LEAKED_AFTER_MS;
  }

  private grant(claim: ClaimRecord): void {
    claim.stage = 'granted';
    this.holds.push(claim);
    context.observer?.granted?.(claim);
  }

  private dequeue(claim: ClaimRecord): void {
    this.queue.remove(claim);
    if (this.queue.first === undefined) context.contended.delete(this);
  }
}

/** The future of a request for permits. */
export abstract class Claim<T> extends Leaf<T> implements ClaimRecord {
  declare before: Claim<unknown> | undefined;
  declare after: Claim<unknown> | undefined;
  declare stage: ClaimRecord['stage'];
  declare collected: number;
  declare since: number;
  declare task: TaskRecord | undefined;
  declare guardedAt: number;
  declare readonly permits: Permits;
  declare readonly wanted: number;
  declare readonly site: CallSite | undefined;

  constructor(permits: Permits, wanted: number) {
    super();
    this.before = undefined;
    this.after = undefined;
    this.stage = 'new';
    this.collected = 0;
    this.since = 0;
    this.task = undefined;
    this.guardedAt = 0;
    this.permits = permits;
    this.wanted = wanted;
    this.site = permits.site();
  }

  /** Makes the result out of permits that were granted. */
  protected abstract redeem(): T;

  need(): Need {
    return { on: 'permits', claim: this };
  }

  /** Takes permits that the caller has seen to be free, in or out of a task. */
  takeNow(): T {
    this.frame = context.frame;
    this.permits.request(this);
    return this.redeem();
  }

  /** Notes that the user's code now has the means of release. */
  beginGuard(): void {
    const { task } = context;
    this.stage = 'guarded';
    this.guardedAt = context.sequence;
    this.task = task;
    if (task) task.guards++;
  }

  endGuard(): void {
    const { task } = this;
    if (task) task.guards--;
    if (task === context.task) return;
    const isDeferred = context.task?.role === 'clean-up' && task?.extras?.deferredTo?.has(context.task.enclosure!);
    if (!isDeferred) this.permits.isHandedAround = true;
  }

  protected closedError(): Error {
    return this.permits.closedError();
  }

  protected poll(): T | Pending {
    const { permits } = this;
    if (permits.isClosed) {
      this.giveUp();
      throw this.closedError();
    }
    if (this.stage === 'new') {
      context.observer?.requested?.(this);
      permits.request(this);
    }
    return this.stage === 'granted' ? this.redeem() : PENDING;
  }

  protected cancel(): void {
    this.giveUp();
  }

  private giveUp(): void {
    if (this.stage === 'queued' || this.stage === 'granted') this.permits.release(this);
  }
}
