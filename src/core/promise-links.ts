/** The bridge between the executor and the await graph, so that a cycle can cross it. */
const links = {
  listener: undefined as ((promise: Promise<unknown>, subject: object) => void) | undefined,
  watch: undefined as (() => void) | undefined,
};

/**
 * Says that `promise` stands for one of the executor's frames. Whoever awaits it waits for that frame, as with
 * `task.promise`; and a guard that flows into it, as into the result of a future's `then`, is that frame's.
 */
export function linkPromise(promise: Promise<unknown>, frame: object): void {
  links.listener?.(promise, frame);
}

/** An async function is about to hold one of the executor's locks, so a cycle through it needs the await graph. */
export function needAwaitGraph(): void {
  links.watch?.();
}

export function onPromiseLink(listener: typeof links.listener, watch: () => void): void {
  links.listener = listener;
  links.watch = watch;
}
