import type { Counts } from '../core/named.js';
import type { Finding, FindingKind } from '../diagnose/finding.js';

/** Plain numbers for metrics. */
export interface WatchdogStats {
  /** How many are open. Every kind and confidence is there, so that a series falls to zero and does not vanish. */
  findings: Record<FindingKind, Record<Finding['confidence'], number>>;
  /** How long the oldest waiter of any resource has waited, or 0. */
  oldestWaitMs: number;
  /** The resources that have a name. Those with the same name and kind are added up. */
  resources: ResourceStats[];
}

export interface ResourceStats {
  name: string;
  /** A noun: `mutex`, `queue`, `pool`. */
  kind: string;
  /** `Infinity` if there is no limit. */
  capacity: number;
  holders: number;
  waiters: number;
  oldestWaitMs: number;
}

export function statsOf(open: readonly Finding[], counts: readonly Counts[], at: number): WatchdogStats {
  const none = (): Record<Finding['confidence'], number> => ({ confirmed: 0, suspected: 0 });
  const findings = { futurelock: none(), deadlock: none(), leak: none(), stall: none(), 'blocked-loop': none() };
  for (const { kind, confidence } of open) findings[kind][confidence]++;

  const resources = new Map<string, ResourceStats>();
  let oldestWaitMs = 0;
  for (const { name, kind, capacity, holders, waiters, waitingSince = at } of counts) {
    const waitMs = Math.max(0, Math.round(at - waitingSince));
    oldestWaitMs = Math.max(oldestWaitMs, waitMs);
    if (name === undefined) continue;
    const key = `${kind}\0${name}`;
    const sum = resources.get(key) ?? { name, kind, capacity: 0, holders: 0, waiters: 0, oldestWaitMs: 0 };
    resources.set(key, sum);
    sum.capacity += capacity;
    sum.holders += holders;
    sum.waiters += waiters;
    sum.oldestWaitMs = Math.max(sum.oldestWaitMs, waitMs);
  }
  return { findings, oldestWaitMs, resources: [...resources.values()] };
}
