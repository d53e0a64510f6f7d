import { reach } from '../core/graph.js';
import type { NodeId, Snapshot } from '../snapshot/graph.js';
import { assignBlame } from './blame.js';
import { findCauses } from './causes.js';
import { describe, type Diagnosed } from './describe.js';
import { type AnalysisOptions, Examination } from './examination.js';
import { isAlwaysFault, isStartedBy } from './rules/confirmation.js';
import { findDatabaseHangs } from './rules/databases.js';
import { withStalls } from './rules/stalls.js';

export type { Diagnosed, UntimedFinding } from './describe.js';
export type { AnalysisOptions } from './examination.js';
export type { Memory } from './ages.js';
export { judge } from './judge.js';

export interface EntryVerdict {
  id: number;
  /** It is confirmed that it can never finish. */
  stuck: boolean;
  /** The keys of the findings that it waits behind. */
  findings: string[];
  /** It is a test with no timer, I/O, child or worker of its own under way. */
  isIdle?: boolean;
}

export interface Diagnosis {
  takenAt: number;
  findings: Diagnosed[];
  entries: EntryVerdict[];
  /** The nodes that cannot progress. */
  stuck: NodeId[];
}

/** Each finding walks what is stuck behind it, so their number is bounded. */
const MAX_FINDINGS = 100;

/** Finds what is stuck in a snapshot that has been through `judge`. */
export function analyse(snapshot: Snapshot, options: AnalysisOptions): Diagnosis {
  const exam = new Examination(snapshot, options);
  const findings = new Map<string, Diagnosed>();
  const entries = snapshot.entries.map((entry): EntryVerdict => ({
    id: entry.id,
    stuck: false,
    findings: [],
    isIdle: !exam.work.some((work) => isStartedBy(entry, work)),
  }));
  for (const cause of findCauses(exam)) {
    if (findings.size >= MAX_FINDINGS) break;
    const behind = reach(cause.nodes, exam.stuckDependents);
    const blame = assignBlame(exam, cause, behind);
    if (!blame) continue;
    const diagnosed = { ...describe(exam, blame), isAlwaysFault: isAlwaysFault(exam, cause) };
    if (blame.confirmed || !findings.has(diagnosed.key)) findings.set(diagnosed.key, diagnosed);
    for (const [index, { node }] of snapshot.entries.entries()) {
      if (!behind.has(node)) continue;
      entries[index]!.findings.push(diagnosed.key);
      entries[index]!.stuck ||= blame.confirmed && exam.hopeless.has(node);
    }
  }
  const found = withStalls(exam, [...findings.values(), ...findDatabaseHangs(exam)]);
  return { takenAt: snapshot.takenAt, findings: found, entries, stuck: [...exam.stuck] };
}

/** Whether a program whose event loop has run dry was cut short by a hang, rather than finished. */
export function isCutShort({ entries, isMainUnsettled }: Snapshot, { findings }: Diagnosis): boolean {
  const isEntryWaiting = isMainUnsettled || entries.length > 0;
  return findings.some((each) => each.finding.confidence === 'confirmed' && (isEntryWaiting || each.isAlwaysFault));
}
