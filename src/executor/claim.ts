import type { CallSite } from '../core/call-site.js';
import { context } from './context.js';
import { PENDING, type Pending } from './future.js';
import { Leaf } from './leaf.js';
import type { Permits } from './permits.js';
import type { ClaimRecord, Need, TaskRecord } from './records.js';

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
    const isDeferred = context.task?.role === 'clean-up' && task?.ties?.deferredTo?.has(context.task.enclosure!);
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
