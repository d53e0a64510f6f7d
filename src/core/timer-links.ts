export interface NodeTimer {
  _destroyed?: boolean;
  _onTimeout?: unknown;
}

/** Tells the executor of the timers that the program sets, since a task may give one its guard. */
export const timerLinks = {
  listener: undefined as ((timer: NodeTimer, callback: unknown) => void) | undefined,
  isNeeded: false,
  watch: undefined as (() => void) | undefined,
};

/** The program has one of the executor's locks. At `trace: light`, nothing else is a reason to patch the timers. */
export function needTimers(): void {
  if (timerLinks.isNeeded) return;
  timerLinks.isNeeded = true;
  timerLinks.watch?.();
}

export function onTimersNeeded(watch: () => void): void {
  timerLinks.watch = watch;
  if (timerLinks.isNeeded) watch();
}
