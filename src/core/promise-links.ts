/** What the executor and the recorder tell each other of promises and timers, so that a cycle can cross between them. */

let linkListener: ((promise: Promise<unknown>, subject: object) => void) | undefined;
let watchAwaits: (() => void) | undefined;

/**
 * Says that `promise` stands for one of the executor's frames. Whoever awaits it waits for that frame, as with
 * `task.promise`; and a guard that flows into it, as into the result of a future's `then`, is that frame's.
 */
export function linkPromise(promise: Promise<unknown>, frame: object): void {
  linkListener?.(promise, frame);
}

/** An async function is about to hold one of the executor's locks, so a cycle through it needs the await graph. */
export function needAwaitGraph(): void {
  watchAwaits?.();
}

export function onPromiseLink(listener: typeof linkListener, watch: () => void): void {
  linkListener = listener;
  watchAwaits = watch;
}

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
