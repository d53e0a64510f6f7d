import { Locator } from '../inspect/functions.js';
import { idOf } from './record/ids.js';

/** What earlier looks have seen. `diagnose/ages.ts` keeps it. */
export interface EarlierLooks {
  readonly takenAt: number;
  since(id: string, progress: number): number;
}

/** Live objects by which a read of memory can tell whose a wait is, each with the id of its fact. */
export type Marks = [subject: object, id: string][];

/** What all the facts of one moment share. */
export class Look {
  readonly takenAt: number;
  readonly locator = new Locator();

  constructor(
    readonly earlier: EarlierLooks,
    /** Filled for a read of memory. */
    readonly marks?: Marks,
  ) {
    this.takenAt = earlier.takenAt;
  }

  /** Since when `subject` has been seen with its count of `bytes` unchanged. The true time is up to one look earlier. */
  unchangedSince(subject: object, bytes: number): number {
    return this.earlier.since(idOf(subject), bytes);
  }
}
