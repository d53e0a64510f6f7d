import { take } from '../../core/list.js';

/** A resource and all that it reaches are described without a pause, so each part of that is bounded. */
export const MOST = {
  resources: 100,
  /** For each resource. The others are folded, later, into the crowd. */
  waits: 32,
  /** For each resource. */
  holds: 500,
  /** For each join, stream or set of tasks. */
  children: 250,
  /** How many enclosing scopes are searched for something that could abort a task. */
  scopes: 64,
  /** How many of those are looked at, to find ones that can stand for others. */
  scanned: 150_000,
  /** Futures that are suspected only because they are neglected. */
  suspects: 20,
  /** For the list of what is pending: the waits that it shows, and the frames that are searched for them. */
  parked: 200,
  walked: 10_000,
  coreStacks: 200,
  /** Kept apart for holders at fault, so that a crowd of bystanders cannot use them up. */
  faultStacks: 100,
  crowdStacks: 2000,
};

/** The first `most` items, and whether that is all of them. */
export function firstOf<T>(items: Iterable<T>, most: number): { some: T[]; isAll: boolean } {
  const some = take(items, most + 1);
  return { isAll: some.splice(most).length === 0, some };
}
