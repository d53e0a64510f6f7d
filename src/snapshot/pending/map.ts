import type { Stack, StackFrame } from '../../core/call-site.js';
import type { Facts, HandleFact, RequestFact } from './facts.js';

/** The same facts, with every stack passed through `mapStack`, such as to apply source maps. */
export function mapFacts(facts: Facts, mapStack: (stack: Stack) => Stack): Facts {
  const mapped = new Map<Stack, Stack>();
  const map = (stack: Stack): Stack => mapped.get(stack) ?? mapped.set(stack, mapStack(stack)).get(stack)!;
  const frame = (compiled: StackFrame): StackFrame => mapStack([compiled])[0] ?? compiled;
  const plain = <T extends { stack: Stack }>(fact: T): T => ({ ...fact, stack: map(fact.stack) });
  const handle = (fact: HandleFact): HandleFact => ({
    ...plain(fact),
    callback: fact.callback && frame(fact.callback),
  });
  return {
    ...facts,
    waits: facts.waits?.map((wait) => ({
      ...plain(wait),
      functions: wait.functions?.map(frame),
      on: wait.on && { ...plain(wait.on), handles: wait.on.handles?.map(handle) },
    })),
    handles: facts.handles?.map(handle),
    requests: facts.requests?.map(plain<RequestFact>),
    closes: facts.closes?.map((close) => ({
      ...plain(close),
      connections: close.connections.map((each) => ({ ...each, request: each.request && plain(each.request) })),
    })),
    queries: facts.queries?.map(plain),
  };
}
