/** Turns what each thread showed into one report. */
import { duration } from '../../core/quantities.js';
import { mapStack } from '../../core/source-maps.js';
import type { Finding } from '../../diagnose/finding.js';
import { hasUserFrame } from '../../diagnose/lines.js';
import { type Pending, pendingOf } from '../../diagnose/pending.js';
import { describeBlockedLoop } from '../../diagnose/rules/blocked-loop.js';
import { type Report, REPORT_VERSION } from '../../report/report.js';
import type { Fact, Facts } from '../../snapshot/pending/facts.js';
import { mapFacts } from '../../snapshot/pending/map.js';
import type { Blockage } from './thread.js';

/** One of `facts`, `blockage` and `problem`. */
export interface Sighting {
  threadId: number;
  facts?: Facts;
  blockage?: Blockage;
  problem?: string;
}

export const AGAIN_AFTER_MS = 500;

const NOT_RECORDED =
  'This process is not watched, so nothing was recorded: ages, holders, and waits that were garbage collected are missing. `node --import futurelock/register` records them.';

export function reportOf(pid: number, sightings: Sighting[]): Report {
  const takenAt = new Date().toISOString();
  const entries = sightings.flatMap(entriesOf);
  const order = ({ entry, hasMoved }: Entry): number => Number(entry.idle ?? false) * 2 + Number(hasMoved);
  const pending = entries.sort((a, b) => order(a) - order(b)).map(({ entry }) => entry);
  return {
    version: REPORT_VERSION,
    pid,
    takenAt,
    findings: sightings.flatMap((sighting) => findingOf(sighting, takenAt) ?? []),
    pending: sightings.some(({ facts }) => facts) ? pending : undefined,
    unseen: [...new Set([...sightings.flatMap(unseenIn), NOT_RECORDED])],
    graph: { nodes: [], edges: [] },
    uncovered: [],
  };
}

interface Entry {
  entry: Pending;
  hasMoved: boolean;
}

function entriesOf({ threadId, facts: compiled }: Sighting): Entry[] {
  if (!compiled) return [];
  // A worker waits for messages by design.
  const telling = compiled.handles?.filter(({ kind }) => threadId === 0 || kind !== 'port');
  const facts = mapFacts({ ...compiled, handles: telling }, mapStack);
  return [false, true].flatMap((hasMoved) => {
    const only = <F extends Fact>(list: F[] = []): F[] => list.filter((fact) => Boolean(fact.hasMoved) === hasMoved);
    const { takenAt, waits, handles, requests, closes } = facts;
    const part = {
      takenAt,
      waits: only(waits),
      handles: only(handles),
      requests: only(requests),
      closes: only(closes),
    };
    // A pool that an await stack leads to is shown with that stack.
    const shown = new Set(waits?.map(({ on }) => JSON.stringify(on?.pool)));
    const pools = hasMoved ? [] : facts.pools?.filter((pool) => !shown.has(JSON.stringify(pool)));
    const remarks = [
      ...(hasMoved ? [`had moved on ${duration(AGAIN_AFTER_MS)} later`] : []),
      ...(threadId ? [`in worker thread ${threadId}`] : []),
    ];
    return pendingOf({ ...part, pools }).map((entry) => ({
      entry: remarks.length > 0 ? { ...entry, notes: [...remarks, ...(entry.notes ?? [])] } : entry,
      hasMoved,
    }));
  });
}

/** Libraries park their workers in `Atomics.wait` by design, so a worker is accused only at a line of the user's. */
function isAccused({ threadId, blockage }: Sighting): boolean {
  if (!blockage) return false;
  return threadId === 0 || hasUserFrame(blockage.stack);
}

function findingOf(sighting: Sighting, foundAt: string): Finding | undefined {
  if (!isAccused(sighting)) return undefined;
  const { finding } = describeBlockedLoop(sighting.blockage!, sighting.blockage!.forMs);
  const name = sighting.threadId ? `worker thread ${sighting.threadId}` : 'main thread';
  const holders = finding.holders.map((holder) => ({ ...holder, name }));
  const summary = sighting.threadId
    ? finding.summary.replace('The event loop', `The event loop of ${name}`)
    : finding.summary;
  return { ...finding, summary, holders, foundAt };
}

function unseenIn(sighting: Sighting): string[] {
  const { threadId, facts, blockage, problem } = sighting;
  const thread = threadId ? `Worker thread ${threadId}` : 'The main thread';
  if (problem) return [`${thread} could not be asked. ${problem}`];
  if (!blockage) return (facts?.unseen ?? []).map((sentence) => (threadId ? `${thread}: ${sentence}` : sentence));
  if (isAccused(sighting)) return [`${thread} is blocked, so what waits in it could not be listed.`];
  return [`${thread} is busy or parked, outside your code, so what waits in it could not be listed.`];
}
