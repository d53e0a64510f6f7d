// What a holder waits for, through the helpers and callbacks of its file.
import {
  contains,
  isAwaitedLoopSource,
  isReturned,
  methodCall,
  operandOfWait,
  unwrap,
  type Call,
  type Node,
} from '../analysis/ast.js';
import { factsOnEntry, merge, split, type Facts } from '../analysis/facts.js';
import type { Frame, Site } from '../analysis/frame.js';
import { memo } from '../analysis/memo.js';
import { simulate } from '../analysis/simulate.js';
import { callOf, flowFrom } from '../analysis/uses.js';
import { calledFrame, entriesOf, invoke, pathIn, valueAt, valueOf } from '../analysis/values.js';
import { API, apiName } from '../known/api.js';
import { withFailures } from './failures.js';
import type { Hold } from './holds.js';
import { isOnSameLock, requestOf, resourceOf, type Request } from './requests.js';

/** A helper is examined for this many different chains of calls. */
const MAX_VISITS = 4;

export function mayWaitAt(node: Node): boolean {
  return (
    node.type === 'AwaitExpression' || node.type === 'YieldExpression' || isAwaitedLoopSource(node) || isReturned(node)
  );
}

/** Whether a test asks the resource, or a context store, if it is held. */
export function asksIfHeld(test: Node, frame: Frame, hold: Hold): boolean {
  const node = unwrap(test);
  if (node.type === 'UnaryExpression') return asksIfHeld(node.argument, frame, hold);
  if (node.type === 'BinaryExpression' || node.type === 'LogicalExpression') {
    return asksIfHeld(node.left, frame, hold) || asksIfHeld(node.right, frame, hold);
  }
  for (let value = valueOf(node, frame); value.kind === 'result' || value.kind === 'member';) {
    if (value.kind === 'member' && value.name === 'getStore') return true;
    value = value.kind === 'result' ? value.callee : value.object;
    if (resourceOf(value, frame.file)?.identity === hold.request.resource.identity) return true;
  }
  return false;
}

/** Collects the requests that a holder awaits on the very lock that it holds. */
export class NestedRequests {
  readonly found = new Set<Request>();
  /** The promises being examined. One may be made from itself, as in `all = Promise.all([all, job])`. */
  readonly #open = new Set<Node>();
  readonly #visits = new Map<Node, Map<Frame, Facts>>();

  constructor(readonly hold: Hold) {}

  /** Examines one of the points that `mayWaitAt` accepts. */
  examine({ node, frame }: Site, facts: Facts): void {
    const operand = operandOfWait(node);
    // A guard's `finally` runs as soon as the promise is returned, but the caller of a job or helper awaits it.
    const isAwaitedByCaller =
      isReturned(node) && (this.hold.guards.length === 0 || !contains(this.hold.frame.owner, node));
    if (operand) this.#await({ node: operand, frame }, facts, node.type === 'YieldExpression');
    else if (isAwaitedLoopSource(node)) this.#await({ node, frame }, facts, true);
    else if (isAwaitedByCaller || (node.type === 'YieldExpression' && !operand)) this.#await({ node, frame }, facts);
  }

  #await({ node: wrapper, frame }: Site, facts: Facts | undefined, runsGenerators = false): void {
    const node = unwrap(wrapper);
    if (!facts) return;
    if (node.type === 'ConditionalExpression' || node.type === 'LogicalExpression') {
      const test = node.type === 'ConditionalExpression' ? node.test : node.left;
      const [passes, fails] = asksIfHeld(test, frame, this.hold) ? [] : split(test, facts, frame);
      if (node.type === 'LogicalExpression')
        return this.#await({ node: node.right, frame }, node.operator === '&&' ? passes : fails);
      this.#await({ node: node.consequent, frame }, passes);
      return this.#await({ node: node.alternate, frame }, fails);
    }
    const called = calledFrame({ node, frame });
    if (called) return called.isGenerator === runsGenerators ? this.#enter(called, facts) : undefined;

    const value = valueOf(node, frame);
    const request = requestOf(value);
    const call = request ?? (value.kind === 'result' ? value : undefined);
    if (!call || !this.#isMadeWhileHolding(call)) return;
    // A query builder that is kept in a variable may be given its transaction later.
    if (request?.isBuilder && request.node !== node) return;
    if (request) this.#request(request, facts);
    else if (call.node !== node) this.#await(call, facts, runsGenerators);
    else if (!this.#open.has(node)) {
      this.#open.add(node);
      this.#combinator(call, facts);
      this.#open.delete(node);
    }
  }

  #isMadeWhileHolding(site: Site): boolean {
    const anchor = this.hold.frame.anchorOf(site);
    return anchor !== undefined && anchor.range[0] >= (this.hold.grant?.range[1] ?? 0);
  }

  #request(request: Request, facts: Facts): void {
    if (request.isCallbackStyle || request.role === 'release' || request.role === 'cancel') return;
    const isSame = isOnSameLock(request, this.hold.request);
    if (isSame) this.found.add(request);
    else for (const job of request.jobs ?? []) this.#enter(invoke(job, request), facts);
  }

  #combinator(site: Site<Call>, facts: Facts): void {
    const { node, frame } = site;
    const callee = valueOf(node.callee, frame);
    const [first, second] = node.arguments.map((argument) => ({ node: argument, frame }));
    const method = methodCall(node);
    const waitsForAll =
      /^Promise\.all(Settled)?$/.test(pathIn(undefined, callee) ?? '') || API.joins.includes(apiName(callee));

    if (first && waitsForAll) this.#awaitEach(first, facts);
    else if (first && apiName(callee) === API.wait) this.#await(first, facts);
    else if (first && apiName(callee) === API.scope) this.#enter(invoke(valueAt(first), site), facts);
    else if (second && pathIn('p-map', callee) === '') this.#enter(invoke(valueAt(second), site), facts);
    else if (method && /^(then|catch|finally)$/.test(method.name ?? '')) {
      this.#await({ node: method.receiver, frame }, facts);
      for (const handler of method.args) this.#enter(invoke(valueOf(handler, frame), site), facts);
    }
  }

  #awaitEach(list: Site, facts: Facts): void {
    const value = valueAt(list);
    if (value.kind === 'result' && this.#isMadeWhileHolding(value)) {
      const call = methodCall(value.node);
      const mapper = call && /^(map|flatMap|from)$/.test(call.name ?? '') && call.args.at(-1);
      if (mapper) this.#enter(invoke(valueOf(mapper, value.frame), value), facts);
    }
    if (value.kind !== 'literal') return;
    const pushed = flowFrom(value).uses.flatMap((use) => {
      return use.path.join() === 'push' ? (callOf(use)?.arguments.map((node) => ({ ...use, node })) ?? []) : [];
    });
    for (const { node, frame } of [...entriesOf(value)!, ...pushed]) {
      if (node.type !== 'SpreadElement') this.#await({ node, frame }, facts, isGeneratorCall({ node, frame }));
      else if (valueOf(node.argument, frame).kind === 'result') this.#awaitEach({ node: node.argument, frame }, facts);
    }
  }

  #enter(frame: Frame | undefined, outer: Facts): void {
    if (!frame) return;
    const visits = memo(this.#visits, frame.owner, () => new Map<Frame, Facts>());
    const earlier = visits.get(frame);
    const facts = earlier ? merge(earlier, outer) : outer;
    if (earlier ? facts === earlier : visits.size >= MAX_VISITS) return;
    visits.set(frame, facts);

    simulate<'held' | 'unsure'>(
      frame,
      { status: 'held', facts: factsOnEntry(frame, facts) },
      {
        guess: (test, status) => (asksIfHeld(test, frame, this.hold) ? 'unsure' : status),
        after: (node, state) => {
          if (state.status === 'unsure') return [];
          const request = node.type === 'CallExpression' ? requestOf(valueOf(node, frame)) : undefined;
          if (request?.role === 'release' && isOnSameLock(request, this.hold.request)) return [];

          if (mayWaitAt(node)) this.examine({ node, frame }, state.facts);
          return withFailures(node, frame, state);
        },
      },
    );
  }
}

function isGeneratorCall(site: Site): boolean {
  const called = calledFrame(site);
  return called !== undefined && called.isGenerator && !called.isAsync;
}
