export interface Link<T> {
  before: T | undefined;
  after: T | undefined;
}

/** A queue whose items carry their own links, so that leaving from the middle takes constant time. */
export class List<T extends Link<T>> {
  first: T | undefined = undefined;
  last: T | undefined = undefined;

  push(item: T): void {
    item.before = this.last;
    if (this.last) this.last.after = item;
    else this.first = item;
    this.last = item;
  }

  /** `item` must be in this list. */
  remove(item: T): void {
    const { before, after } = item;
    if (before) before.after = after;
    else this.first = after;
    if (after) after.before = before;
    else this.last = before;
    item.before = item.after = undefined;
  }

  *[Symbol.iterator](): Generator<T, void> {
    for (let item = this.first; item; item = item.after) yield item;
  }
}

/** The first `most` items, with no look at the rest. */
export function take<T>(items: Iterable<T>, most: number): T[] {
  const some: T[] = [];
  for (const item of items) if (some.push(item) >= most) break;
  return some;
}
