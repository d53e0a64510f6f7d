/** When an assertion answers with a hang that cannot be proved, because a runner or a server keeps the event loop alive. */
import { PATIENCE } from '../ages.js';
import type { Finding } from '../finding.js';

export interface Suspected {
  findings: Finding[];
  /** Those of them that would be confirmed, but that a guard may have been handed on. */
  delayed: Finding[];
  /** The test has no timer, I/O, child or worker of its own under way. */
  isIdle: boolean;
}

/** What the assertion's body has under way. */
export interface OwnWork {
  /** A timeout, or a job on the thread pool, which will end by itself. */
  hasJob: boolean;
  /** There is I/O, and a holder has added a listener or started a helper that it could wake. */
  hasHandOff: boolean;
}

/** All in real milliseconds. */
export interface Durations {
  /** For which the suspicion has stood while the body had no work of its own under way. */
  stood: number;
  /** For which the thread has had no timer, socket, request or child process. */
  idle: number;
}

/** A stall is only a long wait. */
export function hasCause({ kind }: Finding): boolean {
  return kind !== 'stall';
}

/** Whether the body's own work may yet end the hang, so that the time does not count against it. */
export function mayYetEnd({ findings, delayed, isIdle }: Suspected, { hasJob, hasHandOff }: OwnWork): boolean {
  return hasJob || (delayed.length > 0 && !isIdle) || (hasHandOff && findings[0]!.kind === 'leak');
}

export function isBelieved(
  { findings }: Suspected,
  { stood, idle }: Durations,
  { threshold, patience }: { threshold: number; patience: number },
): boolean {
  if (patience === Infinity) return false;
  return stood >= patience || (findings.some(hasCause) && Math.min(stood, idle) >= threshold * PATIENCE);
}

/** A finding that was made by assuming that nothing else can run, as the suspicion that it is. */
export function asSuspicion(finding: Finding): Finding {
  const unknown = ['A timer, a socket or the test runner may yet end the wait.'];
  const suspicion: Finding = { ...finding, confidence: 'suspected', unknown };
  delete suspicion.confirmedAt;
  return suspicion;
}
