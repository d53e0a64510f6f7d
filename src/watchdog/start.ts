import { now } from '../core/clock.js';
import { statsOf, type WatchdogStats } from '../monitor/stats.js';
import { emptyReport, type Report } from '../report/report.js';
import { takeCounts } from '../snapshot/counts.js';
import { acquireWatchdog, currentWatchdog, type Lease, releaseWatchdog } from './control.js';
import { parseOptions, type WatchdogOptions } from './settings.js';

export interface WatchdogHandle {
  /** False while a finding is confirmed, or has been open for `unhealthyAfter`. Cheap enough for a liveness probe. */
  readonly healthy: boolean;
  /** Open findings, the oldest wait, and the load of each named resource. Cheap enough to scrape. */
  stats(): WatchdogStats;
  /** This process's report, as `futurelock dump` would give it. The program runs on meanwhile. */
  dump(): Promise<Report>;
  /** Withdraws this call's options. The watchdog stops once nobody else has asked for it. */
  stop(): void;
}

/**
 * Watches this thread for hangs, and never keeps it alive. Every call shares one watchdog with `run` and
 * `futurelock/register`, and later options override earlier ones.
 */
export function startWatchdog(options?: WatchdogOptions): WatchdogHandle {
  const lease: Lease = { options: parseOptions(options) };
  acquireWatchdog(lease);
  return {
    get healthy() {
      return currentWatchdog()?.healthy ?? true;
    },
    stats: () => statsOf(currentWatchdog()?.openFindings ?? [], takeCounts(), now()),
    dump: async () => currentWatchdog()?.dump() ?? emptyReport(process.pid),
    stop: () => releaseWatchdog(lease),
  };
}
