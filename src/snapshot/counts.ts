import { type Countable, type Counts, namedResources } from '../core/named.js';
import { context } from '../executor/context.js';
import { tracker } from '../record/tracker.js';

/** The counts of every resource that has a name or a waiter. It walks no await graph, and captures no stack. */
export function takeCounts(): Counts[] {
  const resources = new Set<object>([...namedResources(), ...context.contended.members, ...tracker.contended]);
  return [...resources].flatMap((resource) => (resource as Partial<Countable>).counts?.() ?? []);
}
