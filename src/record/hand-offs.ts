import { now } from '../core/clock.js';
import { isOver } from './held.js';
import type { HandOff, Held, Holder, PromiseRecord } from './records.js';

const FIRST_SWEEP = 32;
const MAX_HAND_OFFS = 1024;

/** Counts every hand-off, so that those since some moment can be taken back. */
export const handOffs = { made: 0 };

/** `describe` is called only if a guard is in reach. */
export function noteHandOff<T>(held: Held | undefined, subject: T, describe: (subject: T) => HandOff): void {
  let handOff;
  for (let entry = held; entry; entry = entry.next) {
    if (!entry.holder || isOver(entry)) continue;
    if (!handOff) (handOff = describe(subject)).serial = ++handOffs.made;
    addHandOff(entry.holder, handOff);
  }
}

export function noteHelper(held: Held, record: PromiseRecord): void {
  noteHandOff(held, record, asHelper);
}

export function addHandOff(holder: Holder, handOff: HandOff): void {
  if (holder.guard.isUntracked) return;
  const count = (holder.handOffs ??= []).push(handOff);
  // Swept at each doubling, so that a long hold keeps no history.
  if (count < FIRST_SWEEP || (count & (count - 1)) !== 0) return;
  holder.handOffs = holder.handOffs.filter(mayBePending);
  if (holder.handOffs.length >= MAX_HAND_OFFS) holder.guard.isUntracked = true;
}

export function takeBackHandOffs(held: Held | undefined, madeBefore: number): void {
  for (let entry = held; entry; entry = entry.next) {
    const made = entry.holder?.handOffs;
    while (made && (made.at(-1)?.serial ?? 0) > madeBefore) made.pop();
  }
}

/** A timer may have been cleared, which only a snapshot looks up. */
export function mayBePending(handOff: HandOff): boolean {
  if (handOff.type === 'helper') return !handOff.record.settled;
  return handOff.type === 'listener' ? handOff.isAttached() : handOff.type === 'interval' || handOff.dueAt >= now();
}

function asHelper(record: PromiseRecord): HandOff {
  return { type: 'helper', record };
}
