import type { PromiseRecord, Timer } from './promise.js';
import { isOver, type Scope } from './scope.js';

/** Something that was started while a guard was in reach, and so may have been given it. */
export type HandOff = { serial?: number } & (
  | { type: 'helper'; record: PromiseRecord }
  | { type: 'timer' | 'interval'; timer: WeakRef<Exclude<Timer, 'own'>> }
  | { type: 'listener'; isAttached(): boolean }
);

/** Counts every hand-off, so that those since some moment can be taken back. */
export const handOffs = { made: 0 };

export function isPending(handOff: HandOff): boolean {
  if (handOff.type === 'helper') return !handOff.record.settled;
  return handOff.type === 'listener' ? handOff.isAttached() : handOff.timer.deref()?._destroyed === false;
}

/** `describe` is called only if a guard is in reach. */
export function noteHandOff<T>(scope: Scope | undefined, subject: T, describe: (subject: T) => HandOff): void {
  let handOff;
  for (let entry = scope; entry; entry = entry.next) {
    if (!entry.keeper || isOver(entry)) continue;
    if (!handOff) (handOff = describe(subject)).serial = ++handOffs.made;
    entry.keeper.handOff(handOff);
  }
}

export function takeBackHandOffs(scope: Scope | undefined, madeBefore: number): void {
  for (let entry = scope; entry; entry = entry.next) {
    const made = entry.keeper?.handOffs;
    while (made && (made.at(-1)?.serial ?? 0) > madeBefore) made.pop();
  }
}

export function noteHelper(scope: Scope, record: PromiseRecord): void {
  noteHandOff(scope, record, asHelper);
}

function asHelper(record: PromiseRecord): HandOff {
  return { type: 'helper', record };
}
