import type { Locator } from '../../inspect/index.js';
import { idOf } from '../record/ids.js';

/** What earlier looks have seen. `diagnose/ages.ts` keeps it. */
export interface EarlierLooks {
  readonly takenAt: number;
  since(id: string, progress: number): number;
}

/** What all the facts of one moment share. */
export class Look {
  readonly takenAt: number;

  constructor(
    readonly earlier: EarlierLooks,
    readonly locator: Locator,
  ) {
    this.takenAt = earlier.takenAt;
  }

  /** Since when `subject` has been seen with its count of `bytes` unchanged. The true time is up to one look earlier. */
  unchangedSince(subject: object, bytes: number): number {
    return this.earlier.since(idOf(subject), bytes);
  }
}
