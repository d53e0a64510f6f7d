import type { TrackedClaim } from '../../record/index.js';

interface Task {
  value: unknown;
  claim: TrackedClaim;
  previous: Task | undefined;
  next: Task | undefined;
}

/** A queue's waiting tasks, in its order. Its worker is told only a task's value, and this finds the claim. */
export class WaitingTasks {
  #first: Task | undefined;
  #last: Task | undefined;

  add(value: unknown, claim: TrackedClaim, end: 'push' | 'unshift'): void {
    const [previous, next] = end === 'push' ? [this.#last, undefined] : [undefined, this.#first];
    const task = { value, claim, previous, next };
    this.#link(previous, task);
    this.#link(task, next);
  }

  /** A task starts from the front, or as it is being pushed. One that is at neither end was added before watching began. */
  take(value: unknown): TrackedClaim | undefined {
    if (this.#first && Object.is(this.#first.value, value)) return this.#remove(this.#first);
    return this.#last && Object.is(this.#last.value, value) ? this.#remove(this.#last) : undefined;
  }

  get next(): TrackedClaim | undefined {
    return this.#first?.claim;
  }

  shift(): TrackedClaim | undefined {
    return this.#first && this.#remove(this.#first);
  }

  #remove(task: Task): TrackedClaim {
    this.#link(task.previous, task.next);
    return task.claim;
  }

  #link(before: Task | undefined, after: Task | undefined): void {
    if (before) before.next = after;
    else this.#first = after;
    if (after) after.previous = before;
    else this.#last = before;
  }
}
