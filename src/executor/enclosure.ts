import type { CallSite } from '../core/call-site.js';
import { List } from '../core/list.js';
import type { Frame } from './frame.js';
import { PENDING, type Pending } from './future.js';
import { Leaf, type Need } from './leaf.js';
import type { Member } from './member.js';
import { withSuppressed } from './suppressed.js';
import type { TaskFrame } from './task.js';

/** A server's entry never ends, so it cannot keep every error. The rest are only printed. */
const MOST_FAILURES_KEPT = 100;

/** A scope, or the root of a tree of tasks. It waits for its members, among them the scopes that were dropped in it. */
export abstract class Enclosure {
  // Assigned, as in `Leaf`.
  declare readonly members: List<Member>;
  /** `running` members may be aborted, `stopping` ones have been, and in `cleaning` only clean-up is left. */
  declare stage: 'running' | 'stopping' | 'cleaning' | 'closed';
  declare outer: Enclosure | undefined;
  /** The frame that opened it, and the one that waits for it now. A root has neither. */
  declare home: Frame | undefined;
  declare waiter: Frame | undefined;
  declare readonly name: string | undefined;
  declare readonly site: CallSite | undefined;

  constructor(name: string | undefined, site: CallSite | undefined) {
    this.members = new List();
    this.stage = 'running';
    this.outer = this.home = this.waiter = undefined;
    this.name = name;
    this.site = site;
  }

  add(member: Member): void {
    this.members.push(member);
  }

  /** `member` has left `members`. */
  abstract memberEnded(member: Member): void;

  /** Told when the future of a task in it is over. Says whether the task may end. */
  abstract letsEnd(task: TaskFrame): boolean;
}

export function nearestOpen(enclosure: Enclosure | undefined): Enclosure | undefined {
  while (enclosure?.stage === 'closed') enclosure = enclosure.outer;
  return enclosure;
}

/** Keeps a task that async code started, such as the entry of a `run`, from ending before the clean-up under it. */
export class Root extends Enclosure {
  private readonly failed: Member[] = [];

  constructor(private task: TaskFrame | undefined) {
    super(undefined, undefined);
  }

  override add(member: Member): void {
    super.add(member);
    member.onEnd(() => {}, true);
  }

  memberEnded(member: Member): void {
    if (member.state === 'threw' && this.failed.length < MOST_FAILURES_KEPT) this.failed.push(member);
    if (this.task!.isFinished) this.task!.wake();
  }

  letsEnd(task: TaskFrame): boolean {
    if (task !== this.task) return true;
    const { state, outcome } = task.ties?.ending ?? task;
    if (this.members.first) {
      Object.assign(task.tie(), { ending: { state, outcome }, hasSignal: false });
      task.steps = new MembersEnd(this);
      task.state = 'waiting';
      task.wake();
      return false;
    }
    this.stage = 'closed';
    this.task = undefined;
    const errors = state === 'threw' ? [outcome] : [];
    for (const member of this.failed.splice(0)) {
      member.claim();
      errors.push(member.outcome);
    }
    task.state = errors.length > 0 ? 'threw' : state;
    task.outcome = errors.length > 0 ? withSuppressed(errors) : outcome;
    return true;
  }
}

class MembersEnd extends Leaf<void> {
  constructor(private readonly root: Root) {
    super();
  }

  need(): Need {
    return { on: 'frames', needs: 'all', frames: this.root.members, polls: [] };
  }

  protected poll(): void | Pending {
    return this.root.members.first ? PENDING : undefined;
  }

  protected cancel(): void {}
}
