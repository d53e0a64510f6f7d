/** What is kept for the length of one call, so that the calls inside it can read it. See `Call.fill`. */
export interface Slot<T> {
  value: T | undefined;
}

const slots: Slot<unknown>[] = [];

export function slot<T>(): Slot<T> {
  const made = { value: undefined };
  slots.push(made);
  return made;
}

/** A call that a `vm` time-out ends runs no `finally`, and leaves its slot filled. */
export function emptySlots(): void {
  for (const each of slots) each.value = undefined;
}
