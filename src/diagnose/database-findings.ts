/** What the rules for databases conclude, and how equal conclusions become one finding. */
import type { SessionFact } from '../snapshot/databases/facts.js';
import type { NodeId } from '../snapshot/graph.js';
import type { Diagnosed } from './describe.js';
import type { Examination } from './examination.js';
import { fingerprintOf, type Party } from './finding.js';
import { type Reason, WORDING } from './wording/databases.js';

const MAX_FINDINGS = 20;
const MAX_PARTIES = 20;

export interface Suspicion {
  reason: Reason;
  /** The one whose query waits. */
  session: SessionFact;
  holders: Suspect[];
  waiters: Suspect[];
  unknown: string[];
}

/** A party, before equal ones are merged. Only a session of another process has no node. */
export interface Suspect extends Partial<Pick<Party, 'name' | 'count' | 'durationMs' | 'state'>> {
  node?: NodeId;
}

/** One finding for each reason, server and line of the first holder. */
export function findingsOf(exam: Examination, suspicions: Suspicion[]): Diagnosed[] {
  const groups = new Map<string, Suspicion[]>();
  for (const suspicion of suspicions) {
    const { reason, session, holders } = suspicion;
    const key = `${reason} ${session.address} ${lineOf(exam, holders[0])}`;
    groups.set(key, [...(groups.get(key) ?? []), suspicion]);
  }
  return [...groups].slice(0, MAX_FINDINGS).map(([key, group]) => describe(exam, key, group));
}

function describe(exam: Examination, key: string, group: Suspicion[]): Diagnosed {
  const { reason, session } = group[0]!;
  const { kind, resource, summary, fix, cycle } = WORDING[reason];
  const suspects = group.flatMap((suspicion) => suspicion.holders);
  const holders = merge(exam, suspects);
  const waiters = merge(
    exam,
    group.flatMap((suspicion) => suspicion.waiters),
  );
  const guilty = holders.some(({ stack }) => stack.length > 0) ? holders : waiters;
  const stacks = guilty.map(({ stack }) => stack);
  const steps = cycle?.map((text, at) => ({ text, stack: [holders, waiters][at]![0]!.stack }));
  return {
    key,
    blamed: suspects.flatMap(({ node }) => node ?? []),
    finding: {
      kind,
      confidence: 'suspected',
      // Commands pile up from every line while a connection is down.
      fingerprint: fingerprintOf(kind, reason === 'down' ? [] : stacks, `${resource} ${session.library}`),
      summary: summary(session, holders[0]),
      resource: { kind: resource, library: session.library },
      holders,
      waiters,
      ...(steps && { cycle: steps.map(({ text, stack }) => ({ text, ...(stack.length > 0 && { stack }) })) }),
      unknown: [...new Set(group.flatMap(({ unknown }) => unknown))],
      fix,
    },
  };
}

function merge(exam: Examination, suspects: Suspect[]): Party[] {
  const parties = new Map<string, Party>();
  for (const suspect of new Map(suspects.map((one) => [one.node ?? one.name, one])).values()) {
    const { node: id, name, state, count = 1 } = suspect;
    const node = id === undefined ? undefined : exam.graph.node(id);
    const durationMs = Math.round(suspect.durationMs ?? (node ? exam.ageOf(node) : 0));
    const key = `${lineOf(exam, suspect)} ${name} ${state}`;
    const party = parties.get(key) ?? {
      ...(name && { name }),
      stack: node?.stack ?? [],
      count: 0,
      durationMs,
      ...(state && { state }),
    };
    parties.set(key, { ...party, count: party.count + count, durationMs: Math.max(party.durationMs, durationMs) });
  }
  return [...parties.values()].slice(0, MAX_PARTIES);
}

function lineOf(exam: Examination, suspect: Suspect | undefined): string {
  const frame = suspect?.node === undefined ? undefined : exam.graph.node(suspect.node).stack?.[0];
  return frame ? `${frame.file}:${frame.line}` : '';
}
