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
  /** The keys of the moments that have been told, while diagnoses still repeat them. */
  told: Set<string>;
  /** Cleared findings that there was no room to keep. */
  dropped: number;
  /** Grows whenever a report would read differently, durations aside. */
  revision: number;
}

const MAX_CLEARED = 100;

/** Turns a series of diagnoses into findings with a history. */
export class Ledger {
  constructor(
    readonly state: LedgerState = { open: new Map(), cleared: [], told: new Set(), dropped: 0, revision: 0 },
  ) {}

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
    const lasting = diagnosed.filter(({ key, isOver, isEarly }) => !isOver && (!isEarly || open.has(key)));
    const current = new Set(lasting.map(({ key }) => key));
    const events = this.#tellMoments(
      diagnosed.filter(({ isOver }) => isOver),
      [...open.keys(), ...current],
      time,
    );
    for (const key of [...open.keys()]) if (!current.has(key)) events.push(this.#clear(key, time));
    for (const { key, finding: latest } of lasting) {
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

  /** A moment that has passed, such as a timeout, is found and cleared at once. A finding on its resource says it already. */
  #tellMoments(moments: readonly Diagnosed[], openKeys: string[], time: string): LedgerEvent[] {
    const explained = new Set(openKeys.map(resourceOf));
    const news = moments.filter(({ key }) => !this.state.told.has(key) && !explained.has(resourceOf(key)));
    this.state.told = new Set(moments.map(({ key }) => key));
    return news.map(({ finding }) => ({
      event: 'found',
      finding: this.#keep({ ...finding, foundAt: time, resolvedAt: time }),
    }));
  }

  #clear(key: string, resolvedAt: string): LedgerEvent {
    const finding = this.#keep({ ...this.state.open.get(key)!, resolvedAt });
    this.state.open.delete(key);
    return { event: 'cleared', finding };
  }

  #keep(finding: Finding): Finding {
    if (this.state.cleared.push(finding) > MAX_CLEARED) {
      this.state.cleared.shift();
      this.state.dropped++;
    }
    return finding;
  }
}

/** A key is a reason, the uid of a resource, and for a moment its time. */
function resourceOf(key: string): string | undefined {
  return key.split(' ')[1];
}

/** Lines and orders of magnitude, so that a growing crowd does not rewrite the report on every tick. */
function outlineOf({ holders, waiters, request }: UntimedFinding): string {
  const parties = [...holders, ...waiters].map(({ stack, count }) => [stack[0], Math.ceil(Math.log2(count))]);
  return JSON.stringify([parties, request?.route]);
}
