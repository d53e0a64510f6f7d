import { elapsed } from '../../core/timers.js';
import { linesKey } from '../../diagnose/pending/frames.js';
import type { Pending } from '../../diagnose/pending/index.js';

interface Sightings {
  firstAt: number;
  /** The looks that found it, less those since the first that did not. */
  lead: number;
  wasOld: boolean;
}

/** Fewer looks than this may all find the same thing by chance. */
const MIN_LEAD = 3;

/** Tells, from look to look, at which lines the program is standing still. */
export class Standing {
  readonly #seen = new Map<string, Sightings>();

  /**
   * An entry stands once it is a threshold old, and one look later, which leaves a finding the time to speak first. A loop that
   * retries is always young, so it stands once most looks have found it for two thresholds, and is given that age.
   */
  among(entries: readonly Pending[], threshold: number): Set<Pending> {
    const time = elapsed();
    const standing = new Set<Pending>();
    const found = new Map<string, boolean>();
    for (const entry of entries) {
      const key = keyOf(entry);
      const { firstAt = time, lead = 0, wasOld = false } = this.#seen.get(key) ?? {};
      const age = entry.durationMs ?? 0;
      // On a busy server, every look finds other requests.
      const isAlwaysThere = entry.type !== 'request' && lead >= MIN_LEAD && time - firstAt >= threshold * 2;
      if (isAlwaysThere || age >= threshold * (wasOld ? 1 : 2)) standing.add(entry);
      found.set(key, found.get(key) || age >= threshold);
      if (!isAlwaysThere || (entry.durationMs ?? threshold) >= threshold) continue;
      entry.durationMs = Math.round(time - firstAt);
      entry.notes = ['the program keeps coming back to this line', ...(entry.notes ?? [])];
    }
    for (const [key, sightings] of this.#seen) if (!found.has(key) && --sightings.lead <= 0) this.#seen.delete(key);
    for (const [key, wasOld] of found) {
      const { firstAt = time, lead = 0 } = this.#seen.get(key) ?? {};
      this.#seen.set(key, { firstAt, lead: Math.min(lead + 1, MIN_LEAD * 2), wasOld });
    }
    return standing;
  }
}

/** Without the label, which may hold a delay that changes with each retry. */
export function keyOf({ type, label, stack }: Pending): string {
  return `${type} ${linesKey(stack) || label}`;
}
