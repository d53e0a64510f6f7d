import { context, stamp } from './context.js';
import { PENDING, type Pending } from './future.js';
import { Leaf } from './leaf.js';
import { List } from '../core/list.js';
import type { Need, Subject } from './records.js';

/** The futures that wait for something to happen, oldest first. It holds no state of the thing itself. */
export class EventSource implements Subject {
  readonly id = context.sequence++;
  readonly waiters = new List<EventWait<unknown>>();

  constructor(
    readonly kind: string,
    readonly name: string | undefined,
  ) {}

  /** Says whether there was anyone to wake. */
  wakeOne(): boolean {
    const waiter = this.waiters.first;
    if (waiter === undefined) return false;
    this.waiters.remove(waiter);
    waiter.place = 'chosen';
    waiter.frame!.wake();
    return true;
  }

  wakeAll(): void {
    for (let waiter; (waiter = this.waiters.first);) {
      this.waiters.remove(waiter);
      waiter.place = 'outside';
      waiter.frame!.wake();
    }
  }
}

/** Waits until `check` gives a result, checking again after each wake. */
export abstract class EventWait<T> extends Leaf<T> {
  declare before: EventWait<unknown> | undefined;
  declare after: EventWait<unknown> | undefined;
  /** `chosen` by `wakeOne`, and not polled since. */
  declare place: 'outside' | 'queued' | 'chosen';
  declare private since: number;
  declare protected readonly source: EventSource;

  constructor(source: EventSource) {
    super();
    this.before = undefined;
    this.after = undefined;
    this.place = 'outside';
    this.since = 0;
    this.source = source;
  }

  protected abstract check(): T | Pending;

  /** It was dropped with a wake that was meant for one waiter only. */
  protected passOn(): void {
    this.source.wakeOne();
  }

  need(): Need {
    return { on: 'event', subject: this.source, since: this.since };
  }

  protected poll(): T | Pending {
    if (this.place === 'queued') return PENDING;
    const result = this.check();
    if (result === PENDING) {
      this.place = 'queued';
      this.since = stamp();
      this.source.waiters.push(this);
    }
    return result;
  }

  protected cancel(): void {
    if (this.place === 'queued') this.source.waiters.remove(this);
    else if (this.place === 'chosen') this.passOn();
    this.place = 'outside';
  }
}

/** An `EventWait` for paths where a closure costs little. */
export class Until<T> extends EventWait<T> {
  constructor(
    source: EventSource,
    protected readonly check: () => T | Pending,
  ) {
    super(source);
  }
}
