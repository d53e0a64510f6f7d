import type { Stack } from '../core/call-site.js';

export type FindingKind = 'futurelock' | 'deadlock' | 'leak' | 'stall' | 'blocked-loop';

/** One holder or waiter, or several equal ones. */
export interface Party {
  name?: string;
  /** Where it asked for the resource, innermost frame first. Empty if that was not recorded. */
  stack: Stack;
  /** How many equal parties this stands for. */
  count: number;
  /** How long the oldest of them has held or waited. */
  durationMs: number;
  /** The resource that it holds or waits for, as the summary names it. */
  resource?: string;
  /** What it is doing, as a phrase: `was woken, but its task no longer polls it`. */
  state?: string;
  /** Where it is now. */
  parkedAt?: Stack;
  /** For a holder that nobody drives: where whoever should drive it is waiting instead. */
  stoppedAt?: Stack;
}

export interface FindingResource {
  name?: string;
  /** A noun: `mutex`, `queue`, `pool`, `channel`. */
  kind: string;
  library?: string;
  capacity?: number;
  /** Where it was made, or first used. */
  stack?: Stack;
  /** Where it has been asked for. Present when a holder's own line was missed. */
  knownSites?: Stack[];
}

/** One step of a cycle. The last leads back to the first. */
export interface CycleStep {
  /** A phrase: `"first" holds mutex "settings"`. */
  text: string;
  stack?: Stack;
}

/** The inbound request that a finding is about. */
export interface FindingRequest {
  method: string;
  /** The router's pattern, or else the first segment of the path. */
  route: string;
  /** Of the oldest such request, from its W3C `traceparent`. */
  traceId?: string;
}

export interface FindingJob {
  library: string;
  /** Absent for a pool of threads. */
  queue?: string;
}

export interface Finding {
  kind: FindingKind;
  confidence: 'confirmed' | 'suspected';
  /** The same for the same fault, across processes and restarts. */
  fingerprint: string;
  /** One sentence. */
  summary: string;
  /** ISO 8601, as are the other times. */
  foundAt: string;
  confirmedAt?: string;
  /** Only once it has cleared. */
  resolvedAt?: string;
  resource?: FindingResource;
  request?: FindingRequest;
  /** Present when it is only about jobs that stand still. `unhealthyAfter` does not act on it. */
  job?: FindingJob;
  holders: Party[];
  waiters: Party[];
  /** The requests and jobs that have stalled on it, each with its handler as `stack` and its await stack as `parkedAt`. */
  stalled?: Party[];
  /** The worker threads that it waits for, each with its await stack. */
  threads?: Party[];
  cycle?: CycleStep[];
  /** What keeps a suspicion from being confirmed. */
  unknown?: string[];
  fix: string;
  /** Only in a report that covers several processes. */
  pid?: number;
}

/** A stream or a pipe. Nobody asks for room in it: its data takes that, so its capacity is no count of holders. */
export function isFlow(resource: { kind: string } | undefined): boolean {
  return resource?.kind === 'stream' || resource?.kind === 'pipe';
}

/** Made of the innermost frames without their folders, which differ between machines and deployments. */
export function fingerprintOf(kind: FindingKind, stacks: readonly Stack[], detail = ''): string {
  const lines = stacks.flatMap(([frame]) => (frame ? `${frame.file.split(/[\\/]/).at(-1)}:${frame.line}` : []));
  const text = [kind, detail, ...new Set(lines.sort())].join('\n');
  // Loaded only now, since every watched process would pay for it at start-up.
  return process.getBuiltinModule('node:crypto').createHash('sha256').update(text).digest('hex').slice(0, 12);
}
