/** The watched thread's answer to `futurelock dump`. */
import { warnOnce } from '../../core/faults.js';
import { duration } from '../../core/quantities.js';
import { clearTimeout, setTimeout } from '../../core/timers.js';
import { tracing } from '../../core/tracing.js';
import { inspectThread } from '../../inspect/live/waits.js';
import type { Lookout, LookoutOwner } from '../../monitor/lookout.js';
import { gaps } from '../../record/late-awaits.js';
import { recordLines } from '../../record/watching.js';
import type { Facts, WaitFact } from '../../snapshot/facts.js';
import { mapFacts } from '../../snapshot/source-maps.js';
import type { PendingPart } from '../examiner.js';
import type { DumpRequest } from './server.js';

export const NOT_TRACED =
  'Only --trace records the ages of awaits, the lines that made promises, timers and sockets, and waits that are garbage collected.';

/** The walk in progress, which dumps that arrive together share. */
let walking: Promise<Facts> | undefined;

/** `signal` says that whoever asked has gone. The `walked` waits, where memory cannot be read, are for the findings to draw on. */
export async function pendingFor(
  { deep, traceMs }: DumpRequest,
  signal: AbortSignal,
  lookout: Lookout,
  withoutBlockedLoopAlarm: LookoutOwner['withoutBlockedLoopAlarm'],
): Promise<PendingPart & { walked?: WaitFact[] }> {
  const stopRecording = traceMs ? recordLines() : undefined;
  try {
    if (traceMs) await sleep(traceMs, signal);
    if (signal.aborted) return {};
    const problem = await lookout.readNow();
    const mustWalk = problem && (deep || !tracing.all || gaps.hasAny);
    const walked = mustWalk ? await withoutBlockedLoopAlarm(() => walk(deep)) : undefined;
    const { pending, unseen = [] } = withoutBlockedLoopAlarm(() => lookout.pending(walked));
    if (walked)
      unseen.unshift(
        `Its memory could not be read, since ${problem}. So some awaits are missing, and all of its workers'.`,
      );
    if (!tracing.all)
      unseen.push(
        traceMs
          ? `Only what began in the last ${duration(traceMs)} has its age and the line that made it.`
          : NOT_TRACED,
      );
    return { walked: walked?.waits, pending, ...(unseen.length > 0 && { unseen }) };
  } catch (error) {
    warnOnce('What is pending could not be listed', error);
    return { unseen: ['What is pending could not be listed. The log of the process says why.'] };
  } finally {
    stopRecording?.();
  }
}

function walk(isDeep: boolean | undefined): Promise<Facts> {
  return (walking ??= inspectThread({ heap: isDeep ? 'always' : 'if-cheap' })
    .then((facts) => mapFacts(facts))
    .finally(() => (walking = undefined)));
}

function sleep(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms).unref();
    signal.addEventListener('abort', () => resolve(clearTimeout(timer)));
  });
}
