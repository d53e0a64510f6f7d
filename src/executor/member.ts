import type { Steps } from './future.js';
import type { EnclosureRecord, MemberRecord, Role } from './records.js';
import type { Runtime } from './runtime.js';
import { TaskFrame } from './task.js';

/** A task that its enclosure waits for. */
export class Member<T = unknown> extends TaskFrame<T> implements MemberRecord {
  declare readonly role: Role;
  declare before: MemberRecord | undefined;
  declare after: MemberRecord | undefined;

  constructor(
    steps: Steps<T>,
    name: string | undefined,
    runtime: Runtime,
    enclosure: EnclosureRecord | undefined,
    role: Role,
  ) {
    super(steps, name, runtime, enclosure);
    this.role = role;
    this.before = this.after = undefined;
    enclosure?.add(this);
  }

  protected override ended(): void {
    this.enclosure?.members.remove(this);
    this.enclosure?.memberEnded(this);
  }
}
