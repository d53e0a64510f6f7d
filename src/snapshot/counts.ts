import { type Countable, type Counts, namedResources } from '../core/named.js';
import { context } from '../executor/context.js';
import type { Permits } from '../executor/permits.js';
import { contended } from '../record/resource.js';

/** The counts of every resource that has a name or a waiter. It walks no await graph, and captures no stack. */
export function takeCounts(): Counts[] {
  const resources = new Set<Countable>([
    ...namedResources(),
    ...(context.contended.members as Permits[]),
    ...contended,
  ]);
  return [...resources].flatMap((resource) => resource.counts() ?? []);
}
