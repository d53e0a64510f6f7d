import type { Claim } from '../../record/claim.js';

interface Task {
  value: unknown;
  claim: Claim;
  previous: Task | undefined;
  next: Task | undefined;
}

/** Mirrors a queue whose worker is told only a task's value, to find the claim that goes with it. */
export class TaskMirror {
  #first: Task | undefined;
  #last: Task | undefined;

  add(value: unknown, claim: Claim, end: 'push' | 'unshift'): void {
    const [previous, next] = end === 'push' ? [this.#last, undefined] : [undefined, this.#first];
    const task = { value, claim, previous, next };
    this.#link(previous, task);
    this.#link(task, next);
  }

  /** A task starts from the front, or as it is being pushed. One that is at neither end was added before watching began. */
  take(value: unknown): Claim | undefined {
    if (this.#first && Object.is(this.#first.value, value)) return this.#remove(this.#first);
    return this.#last && Object.is(this.#last.value, value) ? this.#remove(this.#last) : undefined;
  }

  get next(): Claim | undefined {
    return this.#first?.claim;
  }

  shift(): Claim | undefined {
    return this.#first && this.#remove(this.#first);
  }

  #remove(task: Task): Claim {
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
