import { now } from '../../core/clock.js';
import { awaitStacksOf } from '../../inspect/index.js';
import { lateWaits, takeUnrecorded } from '../../record/pending/late.js';
import type { WaitFact } from './facts.js';

/** Finds the await stacks of the last awaits that could not be recorded. It takes a few microtasks. */
export function catchUpWithAwaits(): void {
  const unrecorded = takeUnrecorded();
  if (unrecorded.length === 0) return;
  const since = now();
  void awaitStacksOf(unrecorded.map(([promise]) => promise)).then((stacks) =>
    lateWaits(
      stacks.flatMap((stack, index) => (stack.length > 0 ? { leaf: unrecorded[index]![1], stack, since } : [])),
    ),
  );
}

/** Each function of a chain has a promise, whose stack is only a tail of the whole. */
export function lateFacts(): WaitFact[] {
  const waits = lateWaits();
  const isTail = ({ stack }: WaitFact): boolean =>
    waits.some(
      ({ stack: whole }) =>
        whole.length > stack.length && stack.every((frame, at) => frame === whole.at(at - stack.length)),
    );
  return waits.filter((wait) => !isTail(wait)).map(({ stack, since }) => ({ stack, since }));
}
