/** Keeps looking, on real time, at a test or an assertion that has not finished. */
import { warnOnce } from '../core/faults.js';
import { type AnyFunction, patchMethod } from '../core/patch.js';
import { clearInterval, elapsed, setImmediate, setInterval } from '../core/timers.js';
import { Ages, type Memory } from '../diagnose/ages.js';
import { asSuspicion, hasCause, isBelieved, mayYetEnd } from '../diagnose/rules/patience.js';
import { Pacer } from '../monitor/pacer.js';
import { renderFinding } from '../report/render/text.js';
import { tickOf } from '../watchdog/settings.js';
import { type Hang, type Looker, narrowed } from './hang.js';
import { hasIo, isIdle } from './real-work.js';
import type { Scope } from './scope.js';

export interface Expectation {
  /** The caller is ready for a wait that never ends, so one with no cause is an answer too. */
  expectsHang?: boolean;
  /** The caller asserts a hang, and need not wait to learn whether a guard was handed on. */
  assertsHang?: boolean;
}

/** Given what a look has found short of proof, gives the hang to answer with, if it is time. */
export type Judge = (seen: Hang | undefined) => Hang | undefined;

/** Calls `onHang` once there is proof, the event loop has run dry, or `judge` says so. Returns its own undoing. */
export function awaitHang(scope: Scope, look: Looker, judge: Judge, onHang: (hang: Hang) => void): () => void {
  scope.look = look;
  const pacer = new Pacer();
  // None of its waits can be overdue before then.
  const firstLookAt = elapsed() + scope.settings.threshold;
  scope.fakeClock.hasMoved();
  const answer = (find: () => Hang | undefined): boolean => {
    let hang;
    try {
      hang = find();
      if (!hang) return false;
    } catch (error) {
      warnOnce('A test could not be examined', error);
    }
    stop();
    if (hang) onHang(hang);
    return hang !== undefined;
  };
  const lookOnce = (): Hang | undefined => {
    if (scope.fakeClock.hasMoved()) return undefined;
    const seen = look();
    return seen?.isProved ? seen : judge(seen);
  };
  const timer = setInterval(() => {
    if (!scope.isOpen) return stop();
    if (elapsed() < firstLookAt) return;
    pacer.tick(scope.settings.threshold, (done) => {
      answer(lookOnce);
      done();
    });
  }, tickOf(scope.settings)).unref();
  const stopListening = onDrain(() => answer(() => look({ drained: true })));
  const stop = (): void => {
    clearInterval(timer);
    stopListening();
  };
  return stop;
}

/** The judge of an assertion, for which a suspicion that lasts is an answer. `isQuiet` is for one on virtual time. */
export function patientJudge(
  scope: Scope,
  look: Looker,
  { expectsHang, assertsHang }: Expectation,
  isQuiet?: () => boolean,
): Judge {
  const { settings, work } = scope;
  let memory: Memory = new Map();
  let busyAt = elapsed();
  let workingAt = 0;
  let hasWarned = false;

  const judge = (seen: Hang | undefined, { since, takenAt: at }: Ages): Hang | undefined => {
    if (!isIdle() || work.hasHandle) busyAt = at;
    const idle = at - Math.max(busyAt, work.lastIoAt ?? 0);
    const isStill = isQuiet?.() ?? false;
    // Not all I/O can be seen to be in flight, so a body that has done any I/O is never proved to be drained.
    if (isStill && idle >= settings.threshold && work.lastIoAt === undefined) return look({ drained: true });

    // While anything else runs, a wait with no cause may be only slow.
    const isStalled = expectsHang ? isStill || idle > 0 : isStill && idle > 0;
    const hang = narrowed(seen, hasCause) ?? (isStalled ? suspected(look({ drained: true })) : undefined);
    if (!hang) return undefined;

    const seenFor = at - since(hang.findings[0]!.fingerprint, hang.waitingSince);
    if (mayYetEnd(hang, { hasJob: work.isUnderWay, hasHandOff: scope.requested.hasHandOff && hasIo() })) workingAt = at;
    if (isBelieved(hang, { stood: Math.min(seenFor, at - workingAt), idle }, settings)) return hang;
    // The runner's timeout may come first, and would say nothing.
    if (!hasWarned && seenFor >= Math.max(settings.patience, 1000) * 2) {
      hasWarned = true;
      const text = renderFinding(hang.findings[0]!);
      process.stderr.write(`futurelock: an assertion is waiting for work that may yet end this:\n\n${text}\n\n`);
    }
    return undefined;
  };

  return (seen) => {
    if (assertsHang && seen?.delayed.length) return seen;
    const ages = new Ages(memory, elapsed());
    const hang = judge(seen, ages);
    memory = ages.memory;
    return hang;
  };
}

function suspected(hang: Hang | undefined): Hang | undefined {
  if (!hang) return undefined;
  const findings = hang.findings.map(asSuspicion);
  return { ...hang, isProved: false, findings, report: { ...hang.report, findings } };
}

const state = { listeners: new Set<() => boolean>(), isPatched: false };

/**
 * Calls `listener` when the event loop runs dry. If it says that it has revived the program, nobody else hears of that
 * drain: on `beforeExit`, node:test cancels every test that is left, whatever an earlier listener has done.
 */
function onDrain(listener: () => boolean): () => void {
  state.isPatched ||= patchMethod(process, 'emit', withFirstRefusal);
  state.listeners.add(listener);
  return () => void state.listeners.delete(listener);
}

function withFirstRefusal(emit: AnyFunction): AnyFunction {
  return function (...args) {
    // One at a time and the innermost first, since its answer may free the others.
    const isRevived = args[0] === 'beforeExit' && [...state.listeners].reverse().some((listener) => listener());
    if (!isRevived) return emit.apply(this, args);
    setImmediate(() => {});
    return true;
  };
}
