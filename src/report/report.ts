import type { Stack } from '../core/call-site.js';
import type { Uncovered } from '../core/uncovered.js';
import type { Finding } from '../diagnose/finding.js';
import type { Pending } from '../diagnose/pending-entry.js';

export const REPORT_VERSION = 1;

export interface ReportNode {
  id: number;
  /** An actor is anything that runs or settles: a task, a future, an async function, a promise. */
  type: 'resource' | 'hold' | 'wait' | 'actor';
  /** A short phrase: `mutex "settings"`, `task "main"`. */
  label: string;
  stack?: Stack;
  /** How many equal nodes this stands for. One if absent. */
  count?: number;
  durationMs?: number;
  /** It cannot progress. */
  stuck?: boolean;
  /** A finding names it as the cause. */
  blamed?: boolean;
}

/** `from` needs `to`: an actor needs a wait or an actor, a wait its resource, that its holds, and a hold an actor. */
export interface ReportEdge {
  from: number;
  to: number;
  type: 'awaits' | 'waits-for' | 'held-by' | 'released-by';
  /** It lies on the cycle of a finding. */
  cycle?: boolean;
}

export interface ReportGraph {
  nodes: ReportNode[];
  edges: ReportEdge[];
}

export interface ReportProcess {
  pid: number;
  /** The name of its script or its program. Never its arguments. */
  script: string;
  /** Why it is not included. */
  problem?: string;
  /** From `run`, as are the rest: the process of the list that started it. */
  parent?: number;
  /** What it is doing, as a phrase: `reading its input`. */
  state?: string;
  /** The command's waiting ends at this process, so the report leads with it. */
  lead?: boolean;
}

export interface Report {
  version: typeof REPORT_VERSION;
  pid: number;
  /** Absent on the main thread. */
  threadId?: number;
  /** From `run`: why the report was taken, as a sentence. */
  summary?: string;
  /** In a dump: the Node processes below `pid`. From `run`: all processes, each before its children. */
  processes?: ReportProcess[];
  /** ISO 8601. */
  takenAt: string;
  /** Cleared ones included. */
  findings: Finding[];
  /** What is waiting, the most telling first. Absent if nobody asked. */
  pending?: Pending[];
  /** What `pending` could not see, and what would show it. */
  unseen?: string[];
  graph: ReportGraph;
  /** Libraries that are loaded but not watched. */
  uncovered: Uncovered[];
  /** What bounded buffers had no room for, counted by name. Absent if nothing was dropped. */
  dropped?: Record<string, number>;
}

export function emptyReport(pid: number): Report {
  const takenAt = new Date().toISOString();
  return { version: REPORT_VERSION, pid, takenAt, findings: [], graph: { nodes: [], edges: [] }, uncovered: [] };
}
