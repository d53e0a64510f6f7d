const SMALLEST = 4;
const KEPT_WHEN_EMPTY = 1024;

/** A first-in, first-out ring, since `Array.prototype.shift` takes linear time on long arrays. */
export class Queue<T> {
  size = 0;
  private slots = new Array<T | undefined>(SMALLEST);
  private head = 0;

  push(item: T): void {
    if (this.size === this.slots.length) this.resize(this.size * 2);
    this.slots[(this.head + this.size++) & (this.slots.length - 1)] = item;
  }

  peek(): T | undefined {
    return this.slots[this.head];
  }

  shift(): T | undefined {
    if (this.size === 0) return undefined;
    const { slots, head } = this;
    const item = slots[head];
    slots[head] = undefined;
    this.head = (head + 1) & (slots.length - 1);
    if (--this.size === 0 && slots.length > KEPT_WHEN_EMPTY) this.resize(SMALLEST);
    return item;
  }

  /** Empties the queue, and gives what was in it. */
  drain(): T[] {
    return Array.from({ length: this.size }, () => this.shift() as T);
  }

  private resize(length: number): void {
    const { slots, head, size } = this;
    this.slots = new Array<T | undefined>(length);
    for (let i = 0; i < size; i++) this.slots[i] = slots[(head + i) & (slots.length - 1)];
    this.head = 0;
  }
}
