export interface Indexed {
  /** Its place in the set, or -1. */
  indexInSet: number;
}

/** An unordered set that members enter and leave on hot paths, several times faster than they could a `Set`. */
export class IndexedSet<T extends Indexed> {
  readonly members: T[] = [];

  add(member: T): void {
    if (member.indexInSet < 0) member.indexInSet = this.members.push(member) - 1;
  }

  delete(member: T): void {
    if (member.indexInSet < 0) return;
    const last = this.members.pop()!;
    if (last !== member) this.members[(last.indexInSet = member.indexInSet)] = last;
    member.indexInSet = -1;
  }
}
