import { type FrameRecord, GUARD } from '../executor/records.js';

/**
 * Throws away a result that nobody will receive. A guard in it is released, as in `timeout(ms, join([a.lock(), b.lock()]))`,
 * where the caller has no other way to reach it.
 */
export function discard(frame: FrameRecord): void {
  if (frame.state !== 'returned') return;
  const { outcome } = frame;
  for (const value of Array.isArray(outcome) ? outcome : [outcome]) {
    if (typeof value === 'object' && value !== null && GUARD in value)
      (value as unknown as Disposable)[Symbol.dispose]();
  }
}
