import { STALL_THRESHOLDS } from '../../diagnose/pending/stalls.js';
import type { MonitorSettings } from '../../monitor/monitor.js';
import type { Snapshot } from '../../snapshot/graph.js';
import type { Facts } from '../../snapshot/pending/facts.js';
import { takeOverdue, takeWaits } from '../../snapshot/pending/index.js';
import { Pace } from './pace.js';

/** Keeps an eye on inbound requests and on `close()`, at every trace and with no cost for each request. */
export class Overdue {
  readonly #requestPace = new Pace(50);
  readonly #waitPace = new Pace(20);
  #overdue: Facts | undefined;
  #waits: Facts | undefined;

  look(settings: MonitorSettings): void {
    this.#requestPace.run(settings.threshold / 2, () => this.lookNow(settings));
  }

  lookNow({ threshold, ignore }: MonitorSettings): void {
    this.#overdue = takeOverdue(threshold * STALL_THRESHOLDS, ignore);
  }

  /** `snapshot`, with what the last look found, and with any recorded waits that could explain a finding. */
  addTo(snapshot: Snapshot, threshold: number): Snapshot {
    if (!this.#overdue && snapshot.nodes.length === 0) {
      this.#waits = undefined;
      return snapshot;
    }
    this.#waitPace.run(threshold / 2, () => (this.#waits = explanations(snapshot)));
    const requests = [...(this.#overdue?.requests ?? []), ...(this.#waits?.requests ?? [])];
    const facts = this.#overdue ? { ...this.#waits, ...this.#overdue, requests } : this.#waits;
    return facts ? { ...snapshot, facts } : snapshot;
  }
}

/** The recorded waits, and the requests that a resource may be holding up. Those have no age, so none passes for a stall. */
function explanations({ nodes }: Snapshot): Facts | undefined {
  const waits = takeWaits();
  const open = nodes.some(({ type }) => type === 'wait') ? takeOverdue(0) : undefined;
  const requests = open?.requests?.map((request) => ({ ...request, since: undefined }));
  return open ? { takenAt: open.takenAt, ...waits, requests } : waits;
}
