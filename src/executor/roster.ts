export interface Enrolled {
  /** Its place in the roster, or -1. */
  rosterIndex: number;
}

/** An unordered set that members enter and leave on hot paths, several times faster than they could a `Set`. */
export class Roster<T extends Enrolled> {
  readonly members: T[] = [];

  add(member: T): void {
    if (member.rosterIndex < 0) member.rosterIndex = this.members.push(member) - 1;
  }

  delete(member: T): void {
    if (member.rosterIndex < 0) return;
    const last = this.members.pop()!;
    if (last !== member) this.members[(last.rosterIndex = member.rosterIndex)] = last;
    member.rosterIndex = -1;
  }
}
