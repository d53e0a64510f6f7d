import { parkedFutures, type ParkedFuture } from '../executor/parked.js';
import type { Awaited, WaitFact } from './facts.js';

/** A task on the executor awaits nothing, so where it is parked is asked of the executor. */
export function taskFacts(subjects: Iterable<object>): WaitFact[] {
  return parkedFutures(subjects).map(({ stack, name, since, on }) => ({ stack, name, since, on: awaitedOf(on) }));
}

function awaitedOf(on: ParkedFuture['on']): Awaited {
  if (on === 'promise') return { kind: 'promise', stack: [] };
  if (on === 'timer') return { kind: 'promise', stack: [], handles: [{ kind: 'timer', stack: [] }] };
  return { kind: 'promise', stack: [], resource: on.name === undefined ? `a ${on.kind}` : `${on.kind} "${on.name}"` };
}
