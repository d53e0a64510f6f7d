/** Decides, on real time, when a test that has not finished has hung. */
import type { Finding } from '../diagnose/finding.js';
import { warnOnce } from '../core/faults.js';
import { renderFinding } from '../report/render/text.js';
import { tickOf } from '../watchdog/settings.js';
import { clearTimeout, elapsed, setTimeout } from '../core/timers.js';
import { doubted, type Hang, hasCause, type Look, narrowed } from './hang.js';
import { onDrain } from './drain.js';
import { fakeTime, hasIo, isIdle } from './real-work.js';
import type { Scope } from './scope.js';

export interface Case {
  scope: Scope;
  look(options?: Look): Hang | undefined;
  /** On virtual time: no task is woken, no timer is left, and nothing waits for the world outside. */
  isQuiet?(): boolean;
  /** The caller is ready for a wait that never ends, so one with no cause is an answer too. */
  expectsHang?: boolean;
}

/** With nothing else running, a suspicion is believed after this many thresholds. */
const IDLE_PATIENCE = 6;
/** Looking takes about one part in this many of a test's time. */
const DUTY = 10;

/** Calls `onHang` once there is proof. Returns its own undoing. */
export function awaitProof(trial: Case, onHang: (hang: Hang) => void): () => void {
  return keepLooking(trial, (hang) => (hang?.isProved ? hang : undefined), onHang);
}

/** As `awaitProof`, but the event loop running dry is proof too, and a suspicion that lasts is an answer. */
export function awaitAnswer(trial: Case, onHang: (hang: Hang) => void): () => void {
  const patience = new Patience(trial);
  const stop = (): void => {
    stopLooking();
    stopListening();
  };
  const answer = (hang: Hang): void => {
    stop();
    onHang(hang);
  };
  const stopLooking = keepLooking(trial, (hang) => (hang?.isProved ? hang : patience.weigh(hang)), answer);
  const stopListening = onDrain(() => {
    const hang = trial.look({ drained: true });
    if (hang) answer(hang);
    return hang !== undefined;
  });
  return stop;
}

function keepLooking(trial: Case, decide: (hang?: Hang) => Hang | undefined, onHang: (hang: Hang) => void): () => void {
  const { scope } = trial;
  const tick = tickOf(scope.settings);
  let lastFakeTime: number | undefined;
  const look = (): void => {
    if (!scope.isOpen) return;
    const start = elapsed();
    // The await graph cannot see a fake timer, which is a way out only while something moves its clock.
    const isFakeClockMoving = fakeTime() !== undefined && fakeTime() !== lastFakeTime;
    lastFakeTime = fakeTime();
    let hang;
    try {
      hang = isFakeClockMoving ? undefined : decide(trial.look());
    } catch (error) {
      return warnOnce('A test could not be examined', error);
    }
    if (hang) onHang(hang);
    else timer = setTimeout(look, Math.max(tick, Math.min((elapsed() - start) * DUTY, tick * 4))).unref();
  };
  let timer = setTimeout(look, tick).unref();
  return () => clearTimeout(timer);
}

/** Follows one suspicion from look to look. */
class Patience {
  readonly #trial: Case;
  #suspicion: { fingerprint: string; takenAt: number; seenAt: number; believedSince: number } | undefined;
  #busyAt = elapsed();
  #hasWarned = false;

  constructor(trial: Case) {
    this.#trial = trial;
  }

  /** Gives the hang to answer with, if it is time. */
  weigh(seen: Hang | undefined): Hang | undefined {
    const { scope, look, isQuiet, expectsHang } = this.#trial;
    const { threshold, patience } = scope.settings;
    const at = elapsed();
    if (!isIdle() || scope.work.hasHandle) this.#busyAt = at;
    const idleFor = at - Math.max(this.#busyAt, scope.work.lastIoAt ?? 0);

    const isStill = isQuiet?.() ?? false;
    // Not all I/O can be seen to be in flight, so a body that has done any I/O is never proved to be drained.
    if (isStill && idleFor >= threshold && scope.work.lastIoAt === undefined) return look({ drained: true });
    const isIdleNow = idleFor > 0;
    // While anything else runs, a wait with no cause may be only slow.
    const isStalled = expectsHang ? isStill || isIdleNow : isStill && isIdleNow;
    const hang = narrowed(seen, hasCause) ?? (isStalled ? doubted(look({ drained: true })) : undefined);
    if (!hang) return (this.#suspicion = undefined);

    if (!this.#isSame(hang)) {
      const { fingerprint } = hang.findings[0]!;
      this.#suspicion = { fingerprint, takenAt: hang.takenAt, seenAt: at, believedSince: at };
    }
    const suspicion = this.#suspicion!;
    const mayBeHandedOn = hang.findings[0]!.kind === 'leak' && hasIo() && scope.requested.hasHandOff;
    if (scope.work.isUnderWay || mayBeHandedOn) suspicion.believedSince = at;
    const lasted = at - suspicion.believedSince;
    const isPlain = patience !== Infinity && hang.findings.some(hasCause);
    if (lasted >= patience || (isPlain && Math.min(lasted, idleFor) >= threshold * IDLE_PATIENCE)) return hang;
    if (at - suspicion.seenAt >= Math.max(patience, 1000) * 2) this.#warn(hang.findings[0]!);
    return undefined;
  }

  /** The same fault, with a waiter that has been there all along. */
  #isSame({ findings, takenAt }: Hang): boolean {
    const suspicion = this.#suspicion;
    return findings.some(
      ({ fingerprint, waiters }) =>
        fingerprint === suspicion?.fingerprint &&
        waiters.some(({ durationMs }) => durationMs + 1 >= takenAt - suspicion.takenAt),
    );
  }

  /** The runner's timeout may come first, and would say nothing. */
  #warn(finding: Finding): void {
    if (this.#hasWarned) return;
    this.#hasWarned = true;
    process.stderr.write(
      `futurelock: an assertion is waiting for work that may yet end this:\n\n${renderFinding(finding)}\n\n`,
    );
  }
}
