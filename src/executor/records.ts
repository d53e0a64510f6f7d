/**
 * What the executor keeps, as one picture. These records refer to each other, so they are described together here, and
 * the classes that make them are in the other files. Snapshots and the testing tools read only these.
 *
 * A task is the root of a tree of frames. A waiting frame is parked at a leaf, whose need says what for.
 */
import type { CallSite } from '../core/call-site.js';
import type { Link, List } from '../core/list.js';
import type { NodeTimer } from '../core/promise-links.js';
import type { Indexed } from './indexed-set.js';
import type { Runtime } from './runtime.js';

/** Marks the executor's own futures. Like the next, it is registered, so that two copies of the package agree on it. */
export const BUILT_IN: unique symbol = Symbol.for('futurelock.future');

/** Marks a guard or a permit. */
export const GUARD: unique symbol = Symbol.for('futurelock.guard');

/**
 * `running` covers a drop's cleanup too. A `doomed` frame was dropped while it ran, which takes effect when it next
 * waits. The last three are final.
 */
export type FrameState = 'unstarted' | 'waiting' | 'running' | 'doomed' | 'returned' | 'threw' | 'dropped';

/** One future that is being run: a task, a pin, an arm, a branch or a stream member. */
export interface FrameRecord {
  state: FrameState;
  /** Whether a poll would get anywhere. */
  readonly woken: boolean;
  /** Where it is waiting. */
  leaf: LeafRecord | undefined;
  /** What it returned or threw. */
  outcome: unknown;
  /** The frame that received the outcome, and any guard in it. */
  readonly heir: FrameRecord | undefined;
  /** Its generator or its leaf, until it is over. */
  steps: object | undefined;
  readonly parent: Parent | undefined;
  /** Its key or position in its parent. */
  readonly key: string | number | undefined;
  readonly isOver: boolean;
  wake(): void;
  /** Calls `look` from inside the parked generators, where a stack trace shows each at its line. No user code runs. */
  visit(look: () => void): void;
}

/** What polls a frame that is not a task: a `select`, a join, a pin or a stream. */
export type Parent = Combinator | PinOrStreamRecord;

/** A leaf that owns its children: it polls them while it waits, and drops them when it ends. */
export interface Combinator {
  readonly keepsChildren: false;
  readonly frame: FrameRecord | undefined;
  /** Whether one child's end can drop the others. */
  readonly endsEarly: boolean;
  childWoken(child: FrameRecord, wasWoken: boolean): void;
}

/** A pin or a stream, which keeps its futures between polls. */
export interface PinOrStreamRecord extends Indexed {
  readonly keepsChildren: true;
  /** The task whose end drops it. */
  readonly owner: TaskRecord | undefined;
  /** The frame that made it. */
  readonly home: FrameRecord | undefined;
  /** Where it was made, if the budget allowed. Its futures' own stacks end at their generators. */
  readonly site: CallSite | undefined;
  /** The frame that is waiting for it now. With none, its futures are undriven. */
  readonly frame: FrameRecord | undefined;
  readonly lastPolledBy: TaskRecord | undefined;
  /** `context.sequence` at its first poll. Tasks spawned since may have been given it to finish. */
  readonly startedAt: number;
  /** `context.sequence` when it was last left undriven. */
  readonly leftAt: number;
  /** When it was first both woken and undriven, while it is in `context.neglected`. */
  readonly neglectedSince: number;
  /** Its futures that have not finished. */
  children(): Iterable<FrameRecord>;
  nameOf(child: FrameRecord): string | undefined;
  childWoken(child: FrameRecord, wasWoken: boolean): void;
  drop(): void;
}

/** What a task is to its enclosure. An `ending` waits for the clean-up of a scope that was dropped. */
export type Role = 'body' | 'child' | 'clean-up' | 'ending';

export interface TaskRecord extends FrameRecord {
  readonly id: number;
  readonly name: string | undefined;
  readonly runtime: Runtime;
  /** How many guards it has received that are not yet released. */
  guards: number;
  /** Whether its outcome has been asked for, so that an error of its is somebody's to handle. */
  isClaimed: boolean;
  /** Its future is over. A root may still be waiting for clean-up. */
  readonly isFinished: boolean;
  readonly spawner: TaskRecord | undefined;
  /** The scope or root that will wait for the clean-up of any scope that this task drops. A root makes its own late. */
  readonly enclosure: EnclosureRecord | undefined;
  /** Only a member of its enclosure has one. */
  readonly role: Role | undefined;
  readonly extras: TaskExtras | undefined;
  /** Gives `extras`, and makes them the first time. */
  ensureExtras(): TaskExtras;
  /** The enclosure of whatever it starts. */
  enclose(): EnclosureRecord;
  abort(reason?: unknown): void;
  /** Drops its future at once. `abort` calls this, in an order that keeps the stack shallow. */
  abortNow(): void;
  /** Takes on its error, which is then not reported as unhandled. */
  claim(): void;
  /** Returns or throws the outcome of a task that is over. */
  deliver(heir: FrameRecord | undefined): unknown;
  /** Calls `listener` when it ends, or now if it has. The listener must not throw. */
  onEnd(listener: () => void, willRead?: boolean): void;
  addJoiner(joiner: Joiner): void;
  removeJoiner(joiner: Joiner): void;
}

/** Told when a task ends. */
export interface Joiner extends Link<Joiner> {
  /** Whether it means to read the outcome, though perhaps not at once. */
  readonly willRead: boolean;
  taskEnded(): void;
}

/** The part of a task that most tasks never need. It is kept apart because a task's size is most of its cost. */
export class TaskExtras {
  /** Its pins and streams that have not finished. */
  pinsAndStreams: Set<PinOrStreamRecord> | undefined;
  /** Running tasks that may have been handed one of its guards or pins, because it spawned them while it had some. */
  recipients: Set<TaskRecord> | undefined;
  /** The tasks that list this one among their `recipients`. */
  givers: TaskRecord[] | undefined;
  /** `context.sequence` when it last sent an object, which may have held one of its guards. */
  sentAt = 0;
  /** The timers that its own code set while it had guards, each with `context.sequence` at the time. */
  timers: { timer: NodeTimer; setAt: number }[] | undefined;
  hasSignal = false;
  abortReason: unknown;
  promise: Promise<unknown> | undefined;
  /** The user's line that it runs for, where its own stack may show none. */
  site: CallSite | undefined;
  /** The open scopes whose clean-up may release its guards: those that it has deferred to, or dropped. */
  deferredTo: Set<EnclosureRecord> | undefined;
  /** How its future ended, while it waits for the clean-up of dropped scopes. */
  ending: Pick<FrameRecord, 'state' | 'outcome'> | undefined;
}

export interface MemberRecord extends TaskRecord, Link<MemberRecord> {}

/** A scope, or the root of a tree of tasks. It waits for its members, among them the scopes that were dropped in it. */
export interface EnclosureRecord {
  readonly members: List<MemberRecord>;
  /** `running` members may be aborted, `stopping` ones have been, and in `cleaning` only clean-up is left. */
  readonly stage: 'running' | 'stopping' | 'cleaning' | 'closed';
  readonly outer: EnclosureRecord | undefined;
  /** The frame that opened a scope, and the one that waits for it now. */
  readonly home?: FrameRecord | undefined;
  readonly waiter?: FrameRecord | undefined;
  readonly name?: string | undefined;
  readonly site?: CallSite | undefined;
  add(member: MemberRecord): void;
  memberEnded(member: MemberRecord): void;
  /** Told when the future of a task in it is over. Says whether the task may end. */
  letsEnd(task: TaskRecord): boolean;
}

/** A future that is not a generator. */
export interface LeafRecord {
  /** The frame that polls it, from its first poll on. */
  readonly frame: FrameRecord | undefined;
  need(): Need;
}

/** Something that can be waited for, as a report names it. */
export interface Subject {
  readonly id: number;
  readonly kind: string;
  readonly name: string | undefined;
}

/** What a leaf is waiting for. */
export type Need =
  | { on: 'timer' }
  | { on: 'permits'; claim: ClaimRecord }
  /** Something that any code could bring about, such as a message. */
  | { on: 'event'; subject: Subject; since: number }
  | { on: 'promise'; promise: object }
  /** The end of any or all of `frames`. Meanwhile it polls `polls`. */
  | {
      on: 'frames';
      needs: 'any' | 'all';
      frames: Iterable<FrameRecord>;
      polls: Iterable<FrameRecord>;
      /** The tasks that dropping the leaf aborts, in order. */
      aborts?(): Iterable<FrameRecord>;
      /** The scope whose members `frames` are. */
      scope?: EnclosureRecord;
    };

/** A request for permits: first a future, then a place in the queue, then the record of a hold. */
export interface ClaimRecord extends LeafRecord, Link<ClaimRecord> {
  readonly permits: PermitsRecord;
  readonly wanted: number;
  readonly site: CallSite | undefined;
  /** `granted` permits are its own, but only `guarded` ones have reached the user's code. */
  stage: 'new' | 'queued' | 'granted' | 'guarded' | 'over';
  collected: number;
  /** When it was queued, and then when it was granted. */
  since: number;
  /** The task that received the guard, and `context.sequence` at the time. */
  readonly task: TaskRecord | undefined;
  readonly guardedAt: number;
}

/** The state of a lock, or of a bounded channel's slots. */
export interface PermitsRecord extends Subject, Indexed {
  readonly kind: 'mutex' | 'read-write lock' | 'semaphore' | 'channel';
  readonly label: string;
  readonly queue: List<ClaimRecord>;
  readonly holds: List<ClaimRecord>;
  readonly capacity: number;
  readonly free: number;
  readonly isClosed: boolean;
  /** Permits are added or forgotten, so no count of them proves a hang. */
  readonly isElastic: boolean;
  /** A guard has been released by something other than the task that took it. */
  readonly isHandedAround: boolean;
  /** For a channel: the slots that buffered messages fill, and the frame that last asked for one. */
  readonly buffered: number;
  readonly consumer: FrameRecord | undefined;
}
