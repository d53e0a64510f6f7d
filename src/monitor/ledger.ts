import type { Finding } from '../diagnose/finding.js';
import type { Diagnosed, UntimedFinding } from '../diagnose/index.js';

export interface LedgerEvent {
  event: 'found' | 'confirmed' | 'cleared';
  finding: Finding;
}

/** Plain data, so that another thread can carry on from it. */
export interface LedgerState {
  open: Map<string, Finding>;
  cleared: Finding[];
  /** Cleared findings that there was no room to keep. */
  dropped: number;
  /** Grows whenever a report would read differently, durations aside. */
  revision: number;
}

const MAX_CLEARED = 100;

/** Turns a series of diagnoses into findings with a history. */
export class Ledger {
  constructor(readonly state: LedgerState = { open: new Map(), cleared: [], dropped: 0, revision: 0 }) {}

  /** Open ones first. */
  get findings(): Finding[] {
    return [...this.state.open.values(), ...this.state.cleared];
  }

  get dropped(): number {
    return this.state.dropped;
  }

  get revision(): number {
    return this.state.revision;
  }

  /** Takes everything that is wrong at time `at`; whatever is missing from it has cleared. */
  update(diagnosed: readonly Diagnosed[], at: number): LedgerEvent[] {
    const { open } = this.state;
    const time = new Date(at).toISOString();
    const current = new Set(diagnosed.map(({ key }) => key));
    const events = [...open.keys()].filter((key) => !current.has(key)).map((key) => this.#clear(key, time));
    for (const { key, finding: latest } of diagnosed) {
      const known = open.get(key);
      // Proof outlasts a later snapshot that shows less.
      if (known?.confirmedAt && latest.confidence !== 'confirmed') continue;
      const confirmedAt = known?.confirmedAt ?? (latest.confidence === 'confirmed' ? time : undefined);
      const finding = { ...latest, foundAt: known?.foundAt ?? time, ...(confirmedAt && { confirmedAt }) };
      open.set(key, finding);
      if (!known) events.push({ event: 'found', finding });
      else if (confirmedAt && !known.confirmedAt) events.push({ event: 'confirmed', finding });
      else if (outlineOf(known) !== outlineOf(latest)) this.state.revision++;
    }
    this.state.revision += events.length;
    return events;
  }

  #clear(key: string, resolvedAt: string): LedgerEvent {
    const { open, cleared } = this.state;
    const finding = { ...open.get(key)!, resolvedAt };
    open.delete(key);
    if (cleared.push(finding) > MAX_CLEARED) {
      cleared.shift();
      this.state.dropped++;
    }
    return { event: 'cleared', finding };
  }
}

/** Lines and orders of magnitude, so that a growing crowd does not rewrite the report on every tick. */
function outlineOf({ holders, waiters, request }: UntimedFinding): string {
  const parties = [...holders, ...waiters].map(({ stack, count }) => [stack[0], Math.ceil(Math.log2(count))]);
  return JSON.stringify([parties, request?.route]);
}
