import type { LedgerEvent } from '../../monitor/ledger.js';

export interface Announcement extends LedgerEvent {
  /** How many events of this fingerprint went unannounced before it. */
  suppressed?: number;
}

interface Window {
  endsAt: number;
  announced: number;
  confirmed: boolean;
  suppressed: number;
  latest?: LedgerEvent;
}

/** By fingerprint. Plain data, so that another thread can carry on from it. */
export type Repeats = Map<string, Window>;

const WINDOW_MS = 60_000;
const EVENTS_PER_WINDOW = 6;
const MAX_FINGERPRINTS = 1000;

/** Lets a few events of each fingerprint through every minute, and always its first confirmation. */
export function limitRepeats(repeats: Repeats, events: readonly LedgerEvent[], at: number): Announcement[] {
  const announcements = closeWindows(repeats, at);
  for (const event of events) {
    const { fingerprint, confidence } = event.finding;
    // Past the bound, new fingerprints share one allowance.
    const key = repeats.has(fingerprint) || repeats.size < MAX_FINGERPRINTS ? fingerprint : '';
    const window = repeats.get(key) ?? { endsAt: at + WINDOW_MS, announced: 0, confirmed: false, suppressed: 0 };
    repeats.set(key, window);
    if (window.announced++ < EVENTS_PER_WINDOW || (confidence === 'confirmed' && !window.confirmed)) {
      announcements.push({ ...event, ...(window.suppressed > 0 && { suppressed: window.suppressed }) });
      window.confirmed ||= confidence === 'confirmed';
      window.suppressed = 0;
      delete window.latest;
    } else {
      window.suppressed++;
      // An update does not undo what was held back before it.
      window.latest = event.event === 'updated' && window.latest ? { ...event, event: window.latest.event } : event;
    }
  }
  return announcements;
}

/** The last event that each ended window held back, so that the log always arrives at the true state. */
export function closeWindows(repeats: Repeats, at: number): Announcement[] {
  const announcements: Announcement[] = [];
  for (const [key, { endsAt, latest, suppressed }] of repeats) {
    if (endsAt > at) continue;
    repeats.delete(key);
    if (latest) announcements.push({ ...latest, ...(suppressed > 1 && { suppressed: suppressed - 1 }) });
  }
  return announcements;
}
