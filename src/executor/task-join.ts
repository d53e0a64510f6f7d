import { PENDING, type Pending } from './future.js';
import { Leaf } from './leaf.js';
import type { FrameRecord, Joiner, Need, TaskRecord } from './records.js';

export class TaskJoin<T> extends Leaf<T> implements Joiner {
  before: Joiner | undefined = undefined;
  after: Joiner | undefined = undefined;
  private isListening = false;
  private readonly task: TaskRecord;
  private readonly abortsOnDrop: boolean;

  constructor(task: TaskRecord, abortsOnDrop: boolean) {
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

  protected poll(frame: FrameRecord): T | Pending {
    if (this.task.isOver) return this.task.deliver(frame) as T;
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
