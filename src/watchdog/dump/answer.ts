/** The watched thread's answer to `futurelock dump`. */
import { warnOnce } from '../../core/faults.js';
import { duration } from '../../core/quantities.js';
import { mapStack } from '../../core/source-maps.js';
import { clearTimeout, setTimeout } from '../../core/timers.js';
import { tracing } from '../../core/tracing.js';
import { folded, lineKey } from '../../diagnose/lines.js';
import { pendingOf } from '../../diagnose/pending.js';
import { inspectWaits } from '../../inspect/index.js';
import type { Lookout, LookoutOwner } from '../../monitor/lookout.js';
import { gaps } from '../../record/late-awaits.js';
import { recordLines } from '../../record/watching.js';
import type { Report } from '../../report/report.js';
import type { Facts, WaitFact } from '../../snapshot/pending/facts.js';
import { mapFacts } from '../../snapshot/pending/map.js';
import type { DumpRequest } from './server.js';

export type PendingPart = Pick<Report, 'pending' | 'unseen'>;

const NEEDS_TRACE =
  'Not seen: an await of a promise that several functions share, or that nobody can settle any more, ' +
  'and the line that made each promise, timer and socket. Add --trace 30s to see those that begin in the next 30s.';

/** `signal` says that whoever asked has gone. The `facts` are for the findings to draw on. */
export async function pendingFor(
  { deep, traceMs }: DumpRequest,
  signal: AbortSignal,
  lookout: Lookout,
  withoutBlockedLoopAlarm: LookoutOwner['withoutBlockedLoopAlarm'],
): Promise<PendingPart & { facts?: Facts }> {
  const stopRecording = traceMs ? recordLines() : undefined;
  try {
    if (traceMs) await sleep(traceMs, signal);
    if (signal.aborted) return {};
    const isAllRecorded = tracing.all && !gaps.hasAny && !deep;
    // The walk comes first, since it collects the promises that nobody can settle.
    const walked = isAllRecorded
      ? { waits: [], unseen: [] }
      : await withoutBlockedLoopAlarm(() => inspectWaits({ heap: deep ? 'always' : 'if-cheap' }));
    return withoutBlockedLoopAlarm(() => {
      const facts = lookout.allFacts();
      const waits = combined(facts.waits ?? [], walked.waits);
      const blind = traceMs
        ? `Only what began in the last ${duration(traceMs)} has its age and the line that made it.`
        : NEEDS_TRACE;
      const unseen = [...walked.unseen, ...(facts.unseen ?? []), ...(tracing.all ? [] : [blind])];
      return {
        facts: { ...facts, waits },
        pending: pendingOf(mapFacts({ ...facts, waits }, mapStack)),
        ...(unseen.length > 0 && { unseen }),
      };
    });
  } catch (error) {
    warnOnce('What is pending could not be listed', error);
    return { unseen: ['What is pending could not be listed. The log of the process says why.'] };
  } finally {
    stopRecording?.();
  }
}

/** The records know more of each wait, and the heap also has those that began before the recording did. */
function combined(recorded: WaitFact[], walked: WaitFact[]): WaitFact[] {
  const lineOf = ({ stack }: WaitFact): string => folded(stack).slice(0, 1).map(lineKey).join();
  const atLine = new Map<string, { first: WaitFact; unmatched: number }>();
  for (const wait of recorded) {
    const { first = wait, unmatched = 0 } = atLine.get(lineOf(wait)) ?? {};
    atLine.set(lineOf(wait), { first, unmatched: unmatched + (wait.count ?? 1) });
  }
  const earlier = walked.flatMap((wait) => {
    const known = atLine.get(lineOf(wait));
    if (!known) return [wait];
    const count = (wait.count ?? 1) - known.unmatched;
    known.unmatched = Math.max(0, -count);
    return count > 0 && (!tracing.all || gaps.hasAny) ? [{ ...wait, count, on: known.first.on }] : [];
  });
  return [...recorded, ...earlier];
}

function sleep(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms).unref();
    signal.addEventListener('abort', () => resolve(clearTimeout(timer)));
  });
}
