import type { Enclosure } from './enclosure.js';
import type { Steps } from './future.js';
import type { Runtime } from './runtime.js';
import { type Role, TaskFrame } from './task.js';

/** A task that its enclosure waits for. */
export class Member<T = unknown> extends TaskFrame<T> {
  declare readonly role: Role;
  declare before: Member | undefined;
  declare after: Member | undefined;

  constructor(
    steps: Steps<T>,
    name: string | undefined,
    runtime: Runtime,
    enclosure: Enclosure | undefined,
    role: Role,
  ) {
    super(steps, name, runtime, enclosure);
    this.role = role;
    this.before = this.after = undefined;
    enclosure?.add(this);
  }

  /** Whether it runs on when its scope fails or is dropped. */
  get isShielded(): boolean {
    return this.role === 'clean-up' || this.role === 'ending';
  }

  protected override ended(): void {
    this.enclosure?.members.remove(this);
    this.enclosure?.memberEnded(this);
  }
}
