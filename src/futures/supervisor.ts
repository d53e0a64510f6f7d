import type { CallSite } from '../core/call-site.js';
import { List } from '../core/list.js';
import { taskOf } from '../executor/ancestry.js';
import { context, currentRuntime } from '../executor/context.js';
import { nearestOpen, withSuppressed } from '../executor/enclosure.js';
import type { Steps } from '../executor/future.js';
import { noteGivers } from '../executor/hand-offs.js';
import type {
  EnclosureRecord,
  FrameRecord,
  MemberRecord,
  Need,
  Role,
  TaskExtras,
  TaskRecord,
} from '../executor/records.js';
import { AsyncContext, Member, type TaskFrame } from '../executor/task.js';
import { discard } from './frame-set.js';

/** A body starts within the first poll of its scope, unless so many are starting inside each other. */
const MOST_NESTED_STARTS = 16;
let nestedStarts = 0;

interface Cleanup {
  steps: Steps<unknown>;
  site: CallSite | undefined;
  /** The `AsyncLocalStorage` context in which it was deferred. */
  asyncContext: AsyncContext;
}

/**
 * The state of one scope. The body, the children and each clean-up are tasks, so scopes nest to any depth, and clean-up
 * needs nobody to poll it. The end of each task moves the scope on.
 */
export class Supervisor<T = unknown> implements EnclosureRecord {
  readonly members = new List<MemberRecord>();
  stage: EnclosureRecord['stage'] = 'running';
  outer: EnclosureRecord | undefined = undefined;
  home: FrameRecord | undefined = undefined;
  waiter: FrameRecord | undefined = undefined;
  private readonly runtime = currentRuntime();
  private body: Member<T> | undefined = undefined;
  private cleanups: Cleanup[] | undefined = undefined;
  private deferrers: TaskExtras[] | undefined = undefined;
  /** The tasks whose guards its body could reach, and so its clean-up can. */
  private givers: TaskRecord[] | undefined = undefined;
  private errors: unknown[] | undefined = undefined;
  private controller: AbortController | undefined = undefined;

  constructor(
    readonly name: string | undefined,
    readonly site: CallSite | undefined,
  ) {}

  get signal(): AbortSignal {
    if (!this.controller) {
      this.controller = new AbortController();
      if (this.stage !== 'running') this.controller.abort(this.errors?.[0]);
    }
    return this.controller.signal;
  }

  open(steps: Steps<T>, home: FrameRecord): void {
    this.home = home;
    this.outer = nearestOpen(context.task!.enclose());
    const body = (this.body = this.admit(steps, undefined, 'body'));
    this.givers = body.extras?.givers;
    if (nestedStarts >= MOST_NESTED_STARTS) return this.runtime.schedule(body);
    this.runtime.enroll?.(body);
    nestedStarts++;
    try {
      body.run();
    } finally {
      nestedStarts--;
    }
  }

  spawn<Result>(steps: Steps<Result>, name: string | undefined): TaskFrame<Result> {
    const child = this.admit(steps, name, 'child');
    this.runtime.schedule(child);
    return child;
  }

  defer(steps: Steps<unknown>, site: CallSite | undefined): void {
    (this.cleanups ??= []).push({ steps, site, asyncContext: new AsyncContext() });
    this.noteDeferrer(context.task);
  }

  /** Aborts the children, newest first, and then the body. */
  stop(): void {
    if (this.stage !== 'running') return;
    this.stage = 'stopping';
    this.controller?.abort(this.errors?.[0]);
    for (const member of this.abortable()) member.abort();
  }

  /** Hands a scope that was dropped to its enclosure, as a task that waits for `end`. */
  handOver(end: Steps<unknown>): void {
    this.startShielded(end, nearestOpen(this.outer), 'ending');
    this.noteDeferrer(taskOf(this.home!));
  }

  need(): Need {
    return { on: 'frames', needs: 'all', frames: this.members, polls: [], aborts: () => this.abortable(), scope: this };
  }

  /** Once it is closed, gives the body's result to `heir`, or to nobody, or throws. */
  deliver(heir: FrameRecord | undefined): T | undefined {
    const { body, errors } = this;
    this.body = this.errors = undefined;
    if (heir && !errors) return body!.deliver(heir);
    if (body) discard(body);
    if (errors) throw withSuppressed(errors);
  }

  memberEnded(member: MemberRecord): void {
    if (member.state === 'threw') {
      (this.errors ??= []).push(member.outcome);
      // The end of the last member that this aborts goes on from here.
      if (this.members.first) return this.stop();
    }
    if (!this.members.first) this.proceed();
  }

  add(member: MemberRecord): void {
    this.members.push(member);
    member.isClaimed = true;
  }

  letsEnd(): boolean {
    return true;
  }

  private admit<Result>(steps: Steps<Result>, name: string | undefined, role: Role): Member<Result> {
    return new Member(steps, name, this.runtime, this, role);
  }

  /** Whichever task happens to be running is not its spawner. */
  private startShielded(steps: Steps<unknown>, enclosure: EnclosureRecord | undefined, role: Role): Member {
    const { task } = context;
    context.task = undefined;
    const member = new Member(steps, role === 'ending' ? this.name : undefined, this.runtime, enclosure, role);
    context.task = task;
    if (this.givers) noteGivers(member, this.givers);
    this.runtime.schedule(member);
    return member;
  }

  private noteDeferrer(task: TaskRecord | undefined): void {
    const extras = task?.ensureExtras();
    if (!extras || extras.deferredTo?.has(this)) return;
    (extras.deferredTo ??= new Set()).add(this);
    (this.deferrers ??= []).push(extras);
  }

  private abortable(): MemberRecord[] {
    return [...this.members].filter(({ role }) => role === 'body' || role === 'child').reverse();
  }

  /** Every member has ended, so it is the turn of the next clean-up. */
  private proceed(): void {
    this.stage = 'cleaning';
    this.controller?.abort(this.errors?.[0]);
    // A listener may have dropped a scope inside this one.
    if (this.members.first) return;
    const next = this.cleanups?.pop();
    if (next) {
      const cleanup = next.asyncContext.runInAsyncScope(() => this.startShielded(next.steps, this, 'clean-up'));
      cleanup.ensureExtras().site = next.site;
      return;
    }
    const { waiter } = this;
    this.stage = 'closed';
    // A task that outlives this scope would otherwise keep a chain of closed ones alive.
    this.outer = nearestOpen(this.outer);
    for (const extras of this.deferrers ?? []) extras.deferredTo!.delete(this);
    this.home = this.waiter = this.deferrers = this.givers = undefined;
    waiter?.wake();
  }
}
