import { List } from '../core/list.js';
import { PENDING, type Pending } from './future.js';
import { Leaf } from './leaf.js';
import type { EnclosureRecord, MemberRecord, Need, TaskRecord } from './records.js';

/** A server's entry never ends, so it cannot keep every error. The rest are only printed. */
const MOST_FAILURES_KEPT = 100;

export function nearestOpen(enclosure: EnclosureRecord | undefined): EnclosureRecord | undefined {
  while (enclosure?.stage === 'closed') enclosure = enclosure.outer;
  return enclosure;
}

/** Keeps a task that async code started, such as the entry of a `run`, from ending before the clean-up under it. */
export class Root implements EnclosureRecord {
  readonly members = new List<MemberRecord>();
  stage: EnclosureRecord['stage'] = 'running';
  readonly outer = undefined;
  private readonly failed: MemberRecord[] = [];

  constructor(private task: TaskRecord | undefined) {}

  add(member: MemberRecord): void {
    this.members.push(member);
    member.onEnd(() => {}, true);
  }

  memberEnded(member: MemberRecord): void {
    if (member.state === 'threw' && this.failed.length < MOST_FAILURES_KEPT) this.failed.push(member);
    if (this.task!.isFinished) this.task!.wake();
  }

  letsEnd(task: TaskRecord): boolean {
    if (task !== this.task) return true;
    const { state, outcome } = task.extras?.ending ?? task;
    if (this.members.first) {
      Object.assign(task.ensureExtras(), { ending: { state, outcome }, hasSignal: false });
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

/**
 * The first of `errors`, with the others in its `suppressed` array. A value that cannot carry them, such as a string or
 * a frozen error, becomes the first of an `AggregateError`.
 */
export function withSuppressed(errors: unknown[]): unknown {
  const [first, ...later] = new Set(errors);
  if (later.length === 0) return first;
  if (typeof first === 'object' && first !== null) {
    const earlier: unknown = Object.getOwnPropertyDescriptor(first, 'suppressed')?.value;
    const isFree = Array.isArray(earlier) || !('suppressed' in first);
    const value = isFree && [...new Set([...((earlier as unknown[] | undefined) ?? []), ...later])];
    const descriptor = { value, enumerable: true, writable: true, configurable: true };
    if (isFree && Reflect.defineProperty(first, 'suppressed', descriptor)) return first;
  }
  return new AggregateError([first, ...later], `${later.length + 1} futures failed.`, { cause: first });
}
