import { acquireWatchdog, currentWatchdog, type Lease, releaseWatchdog } from './control.js';
import { parseOptions, type WatchdogOptions } from './options.js';

export interface WatchdogHandle {
  /** False while a confirmed finding is open. Cheap enough for a liveness probe. */
  readonly healthy: boolean;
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
    stop: () => releaseWatchdog(lease),
  };
}
