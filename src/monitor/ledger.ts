import { total } from '../core/quantities.js';
import type { Finding } from '../diagnose/finding.js';
import type { Diagnosed, UntimedFinding } from '../diagnose/index.js';
import { linesKey } from '../diagnose/lines.js';

export interface LedgerEvent {
  /** `updated` is only for the log: the finding has many more waiters than it last said, or says something new of a party. */
  event: 'found' | 'confirmed' | 'updated' | 'cleared';
  finding: Finding;
}

/** Plain data, so that another thread can carry on from it. */
export interface LedgerState {
  open: Map<string, Finding>;
  /** What has been said of each open finding. */
  said: Map<string, Said>;
  cleared: Finding[];
  /** The keys of the moments that have been told, while diagnoses still repeat them. */
  told: Set<string>;
  /** Cleared findings that there was no room to keep. */
  dropped: number;
  /** Grows whenever a report would read differently, durations aside. */
  revision: number;
}

interface Said {
  lines: Set<string>;
  /** How many waiters it had in the log, and in the report. */
  logged: number;
  reported: number;
}

const MAX_CLEARED = 100;
const MAX_LINES_SAID = 200;
const MIN_NEW_WAITERS = 10;

/** Turns a series of diagnoses into findings with a history. */
export class Ledger {
  constructor(
    readonly state: LedgerState = {
      open: new Map(),
      said: new Map(),
      cleared: [],
      told: new Set(),
      dropped: 0,
      revision: 0,
    },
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
      const event = !known
        ? 'found'
        : confirmedAt && !known.confirmedAt
          ? 'confirmed'
          : this.#newsOf(key, known, latest);
      if (!event) continue;
      events.push({ event, finding });
      const lines = new Set([...(this.state.said.get(key)?.lines ?? []), ...linesOf(latest)]);
      this.state.said.set(key, { lines, logged: total(latest.waiters), reported: total(latest.waiters) });
    }
    this.state.revision += events.length;
    return events;
  }

  /** A crowd that is still growing is told of each time that it doubles, and once more when it has stopped. */
  #newsOf(key: string, before: Finding, latest: UntimedFinding): 'updated' | undefined {
    const said = this.state.said.get(key)!;
    const count = total(latest.waiters);
    const isSteady = count === total(before.waiters);
    if (count >= Math.max(said.logged + MIN_NEW_WAITERS, said.logged * (isSteady ? 1.1 : 2))) return 'updated';
    if (said.lines.size < MAX_LINES_SAID && linesOf(latest).some((line) => !said.lines.has(line))) return 'updated';
    if (outlineOf(before) !== outlineOf(latest) || (isSteady && count !== said.reported)) {
      said.reported = count;
      this.state.revision++;
    }
    return undefined;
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
    this.state.said.delete(key);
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

/** Where each party is, and what it does there, without the figures that change from look to look. */
function linesOf({ holders, waiters, stalled = [], threads = [], cycle }: UntimedFinding): string[] {
  const lines = [...holders, ...waiters, ...stalled, ...threads].map(({ stack, parkedAt, state = '' }) =>
    [linesKey(stack.slice(0, 1)), linesKey(parkedAt?.slice(0, 1) ?? []), state.replace(/[\d.,]+\w*/g, '')].join(),
  );
  return cycle ? [...lines, 'cycle'] : lines;
}

/** Lines and orders of magnitude, so that a growing crowd does not rewrite the report on every tick. */
function outlineOf({ holders, waiters, request }: UntimedFinding): string {
  const parties = [...holders, ...waiters].map(({ stack, count }) => [stack[0], Math.ceil(Math.log2(count))]);
  return JSON.stringify([parties, request?.route]);
}
