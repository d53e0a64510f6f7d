/** When an assertion answers with a hang that cannot be proved, because a runner or a server keeps the event loop alive. */
import type { Finding } from '../diagnose/finding.js';
import type { Hang } from '../monitor/look.js';

/** With nothing else running in the thread, a suspicion with a cause is believed after this many thresholds. */
const IDLE_THRESHOLDS = 6;

/** One suspicion, followed from look to look. */
export interface Suspicion {
  fingerprint: string;
  /** On the clock of the snapshots, which may be virtual. */
  takenAt: number;
  /** In real time. */
  seenAt: number;
}

/** All in real milliseconds. */
export interface Durations {
  /** For which the suspicion has stood while the body had no work of its own under way. */
  stood: number;
  /** For which the thread has had no timer, socket, request or child process. */
  idle: number;
}

/** `known` if `hang` still has that fault, with a waiter that has been there all along. Otherwise a new suspicion. */
export function follow(known: Suspicion | undefined, { findings, takenAt }: Hang, at: number): Suspicion {
  const isSame = ({ fingerprint, waiters }: Finding): boolean =>
    fingerprint === known?.fingerprint && waiters.some(({ durationMs }) => durationMs + 1 >= takenAt - known.takenAt);
  return findings.some(isSame) ? known! : { fingerprint: findings[0]!.fingerprint, takenAt, seenAt: at };
}

/** What the body has under way. */
export interface OwnWork {
  /** A timeout, or a job on the thread pool, which will end by itself. */
  hasJob: boolean;
  /** There is I/O, and a holder has added a listener or started a helper that it could wake. */
  hasHandOff: boolean;
}

/** Whether the body's own work may yet end the hang, so that the time does not count against it. */
export function mayYetEnd({ findings, delayed, isIdle }: Hang, { hasJob, hasHandOff }: OwnWork): boolean {
  return hasJob || (delayed.length > 0 && !isIdle) || (hasHandOff && findings[0]!.kind === 'leak');
}

export function isBelieved(
  hasCause: boolean,
  { stood, idle }: Durations,
  { threshold, patience }: { threshold: number; patience: number },
): boolean {
  if (patience === Infinity) return false;
  return stood >= patience || (hasCause && Math.min(stood, idle) >= threshold * IDLE_THRESHOLDS);
}

/** A hang that was found by assuming that nothing else can run, as the suspicion that it is. */
export function asSuspicion(hang: Hang): Hang {
  const unknown = ['A timer, a socket or the test runner may yet end the wait.'];
  const findings = hang.findings.map((finding): Finding => {
    const suspected = { ...finding, confidence: 'suspected' as const, unknown };
    delete suspected.confirmedAt;
    return suspected;
  });
  return { ...hang, isProved: false, findings, report: { ...hang.report, findings } };
}
