/** The watched thread's answer to `futurelock dump`. */
import { warnOnce } from '../../core/faults.js';
import { duration } from '../../core/quantities.js';
import { mapStack } from '../../core/source-maps.js';
import { clearTimeout, setTimeout } from '../../core/timers.js';
import { tracing } from '../../core/tracing.js';
import { folded, lineKey } from '../../diagnose/lines.js';
import { pendingInThreads } from '../../diagnose/threads.js';
import { inspectThread } from '../../inspect/live/waits.js';
import { readOwnProcess } from '../../inspect/own-process.js';
import type { Lookout, LookoutOwner } from '../../monitor/lookout.js';
import { gaps } from '../../record/late-awaits.js';
import { recordLines } from '../../record/watching.js';
import type { Report } from '../../report/report.js';
import type { Facts, WaitFact } from '../../snapshot/pending/facts.js';
import { mapFacts } from '../../snapshot/pending/map.js';
import type { DumpRequest } from './server.js';

export type PendingPart = Pick<Report, 'pending' | 'unseen'>;

const NOT_TRACED =
  'Only --trace records the ages of awaits, the lines that made promises, timers and sockets, and waits that are garbage collected.';

/** The walk in progress, which dumps that arrive together share. */
let walking: Promise<Facts> | undefined;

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
    const { threads: [found, ...workers] = [], problem } = await readOwnProcess();
    const isAllRecorded = tracing.all && !gaps.hasAny;
    const walked = found || (isAllRecorded && !deep) ? undefined : await withoutBlockedLoopAlarm(() => walk(deep));
    return withoutBlockedLoopAlarm(() => {
      const recorded = mapFacts(lookout.allFacts(), mapStack);
      const waits = combined(recorded.waits ?? [], (found ?? walked)?.waits ?? [], isAllRecorded);
      const unseen = [
        ...(walked
          ? [`Its memory could not be read, since ${problem}. So some awaits are missing, and all of its workers'.`]
          : []),
        ...((found ?? walked)?.unseen ?? []),
        ...(recorded.unseen ?? []),
        ...(tracing.all
          ? []
          : [
              traceMs
                ? `Only what began in the last ${duration(traceMs)} has its age and the line that made it.`
                : NOT_TRACED,
            ]),
      ];
      const facts = { ...recorded, waits, unseen };
      const part = pendingInThreads([facts, ...workers]);
      return { facts, pending: part.pending, ...(part.unseen.length > 0 && { unseen: part.unseen }) };
    });
  } catch (error) {
    warnOnce('What is pending could not be listed', error);
    return { unseen: ['What is pending could not be listed. The log of the process says why.'] };
  } finally {
    stopRecording?.();
  }
}

function walk(isDeep: boolean | undefined): Promise<Facts> {
  return (walking ??= inspectThread({ heap: isDeep ? 'always' : 'if-cheap' })
    .then((facts) => mapFacts(facts, mapStack))
    .finally(() => (walking = undefined)));
}

/** The records know each wait's age and where its promise was made. The heap has who could end it, and the waits that were not recorded. */
function combined(recorded: WaitFact[], found: WaitFact[], isAllRecorded: boolean): WaitFact[] {
  const lineOf = ({ stack }: WaitFact): string => folded(stack).slice(0, 1).map(lineKey).join();
  const atLine = new Map<string, { first: WaitFact; unmatched: number }>();
  for (const wait of recorded) {
    const { first = wait, unmatched = 0 } = atLine.get(lineOf(wait)) ?? {};
    atLine.set(lineOf(wait), { first, unmatched: unmatched + (wait.count ?? 1) });
  }
  const others = found.flatMap((wait) => {
    const known = atLine.get(lineOf(wait));
    if (!known) return isAllRecorded && wait.hasMoved ? [] : [wait];
    const { on } = known.first;
    const { holder = on?.holder, isDropped = on?.isDropped } = wait.on ?? {};
    if (on && !on.isCollected) known.first.on = { ...on, holder, isDropped };
    const count = (wait.count ?? 1) - known.unmatched;
    known.unmatched = Math.max(0, -count);
    return count > 0 && !isAllRecorded ? [{ ...wait, count, on: known.first.on }] : [];
  });
  return [...recorded, ...others];
}

function sleep(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms).unref();
    signal.addEventListener('abort', () => resolve(clearTimeout(timer)));
  });
}
