import { List } from '../core/list.js';
import type { Claim } from './records.js';

/** Oldest first. Unlike a Set, it costs the garbage collector nothing; like one, it may change while it is iterated. */
export class ClaimList extends List<Claim> {
  size = 0;
  readonly #cursors: { next: Claim | undefined }[] = [];

  override push(claim: Claim): void {
    super.push(claim);
    this.size++;
  }

  override remove(claim: Claim): void {
    if (this.#cursors.length > 0)
      for (const cursor of this.#cursors) if (cursor.next === claim) cursor.next = claim.after;
    super.remove(claim);
    this.size--;
  }

  override *[Symbol.iterator](): Generator<Claim, void> {
    const cursor = { next: this.first };
    this.#cursors.push(cursor);
    try {
      for (let claim; (claim = cursor.next); yield claim) cursor.next = claim.after;
    } finally {
      this.#cursors.splice(this.#cursors.indexOf(cursor), 1);
    }
  }
}
