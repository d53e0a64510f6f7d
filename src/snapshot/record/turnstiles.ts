import type { Stack } from '../../core/call-site.js';
import type { PromiseRecord } from '../../record/promise.js';
import type { Turn } from '../../record/turnstiles.js';
import type { GraphBuilder } from '../builder.js';
import type { Escape, HoldNode, NodeId } from '../graph.js';
import { locateGuard } from './guards.js';
import { codeNode } from './promises.js';

type Hold = Omit<HoldNode, 'type' | 'resource' | 'permits'>;

const BY_NAME: Escape = {
  certainty: 'likely',
  why: 'The function is taken for a lock because of its name, and the last caller to get through for its holder.',
};

/** The wait that a hand-written lock's promise stands for, if a holder can be named. */
export function turnNode(graph: GraphBuilder, turn: Turn): NodeId | undefined {
  const { turnstile } = turn;
  if (graph.find('resource', turnstile) === undefined) {
    const holds = holdsAt(graph, turn);
    if (holds.length === 0) return undefined;
    const resource = graph.node('resource', turnstile, () => ({
      type: 'resource',
      uid: turnstile.uid,
      kind: 'hand-written lock',
      stack: turn.stack.slice(0, 1),
      free: 0,
    }));
    for (const hold of holds) {
      graph.node('hold', hold, () => ({ type: 'hold', resource, permits: 1, ...hold }));
    }
  }
  const resource = graph.find('resource', turnstile)!;
  return graph.node('wait', turn, () => ({ type: 'wait', resource, wants: 1, ...callerOf(turn), escapes: [BY_NAME] }));
}

function holdsAt(graph: GraphBuilder, waiting: Turn): Hold[] {
  const { inside, last, isMutex } = waiting.turnstile;
  // A lock that runs the critical section itself is held by those of its calls that are past their turn.
  const working = [...inside].filter((call) => !isWaitingItsTurn(call));
  if (working.length > 0)
    return working.map((call) => ({ by: [codeNode(graph, call)], ...callerOf(call.detail!.turn!) }));
  if (!last) return [];
  // A loop that asks again from the same line is a semaphore's consumer.
  if (!isMutex && last.turn.stack[1]?.line === waiting.stack[1]?.line) return [];
  const guard = locateGuard(graph, last.custody);
  return isMutex || guard.by.length > 0 ? [{ ...guard, ...callerOf(last.turn) }] : [];
}

function isWaitingItsTurn({ waitsOn, detail }: PromiseRecord): boolean {
  return waitsOn?.parent?.detail?.turn?.turnstile === detail!.turn!.turnstile;
}

function callerOf({ stack, since }: Turn): { stack: Stack; since: number } {
  return { stack: stack.length > 1 ? stack.slice(1) : stack, since };
}
