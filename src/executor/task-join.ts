import type { Link } from '../core/list.js';
import type { Frame } from './frame.js';
import { PENDING, type Pending } from './future.js';
import { Leaf, type Need } from './leaf.js';
import type { TaskFrame } from './task.js';

/** Told when a task ends. */
export interface Joiner extends Link<Joiner> {
  /** Whether it means to read the outcome, though perhaps not at once. */
  readonly willRead: boolean;
  taskEnded(): void;
}

export class TaskJoin<T> extends Leaf<T> implements Joiner {
  before: Joiner | undefined = undefined;
  after: Joiner | undefined = undefined;
  private isListening = false;
  private readonly task: TaskFrame<T>;
  private readonly abortsOnDrop: boolean;

  constructor(task: TaskFrame<T>, abortsOnDrop: boolean) {
    super();
    this.task = task;
    this.abortsOnDrop = abortsOnDrop;
  }

  get willRead(): boolean {
    return true;
  }

  need(): Need {
    const frames = [this.task];
    return { on: 'frames', needs: 'any', frames, polls: [], aborts: () => (this.abortsOnDrop ? frames : []) };
  }

  taskEnded(): void {
    this.frame!.wake();
  }

  protected poll(frame: Frame): T | Pending {
    if (this.task.isOver) return this.task.deliver(frame);
    if (!this.isListening) this.task.addJoiner(this);
    this.isListening = true;
    return PENDING;
  }

  protected cancel(): void {
    if (this.isListening) this.task.removeJoiner(this);
    this.isListening = false;
    if (this.abortsOnDrop) this.task.abort();
  }
}
