// Tells the generators that are futures from ordinary ones.
import { callTaking, isFunction, methodCall, operandOfWait, type Node } from '../analysis/ast.js';
import { calledFrame } from '../analysis/calls.js';
import type { Frame } from '../analysis/frame.js';
import { memo } from '../analysis/memo.js';
import { valueOf, type Value } from '../analysis/values.js';
import { API, isBuiltInFuture, madeBy, MEMBERS } from '../known/api.js';

export function isFuture(value: Value): boolean {
  const frame = value.kind === 'result' ? calledFrame(value) : undefined;
  return frame ? isFutureGenerator(frame) : isBuiltInFuture(value);
}

const futureGenerators = new WeakMap<Node, boolean>();

/** It waits for another future. */
function isFutureGenerator(frame: Frame): boolean {
  const { owner, file } = frame;
  if (!isFunction(owner) || !owner.generator || owner.async) return false;
  const operands = file.nodesIn(owner, 'YieldExpression').flatMap((node) => operandOfWait(node) ?? []);
  return memo(futureGenerators, owner, () => operands.some((node) => isFuture(valueOf(node, frame))), false);
}

/** It waits for another future, or is given to something that runs futures. */
export function isMeantAsFuture(frame: Frame): boolean {
  const call = callTaking(frame.owner);
  const taker = call && frame.closure ? madeBy(valueOf(call, frame.closure)) : '';
  return isFutureGenerator(frame) || API.runners.includes(taker) || scopeMethodTaking(frame) !== undefined;
}

/** Whether a function is written as the argument of a scope's `defer`, or is named and used only as that. */
export function isDeferred(frame: Frame): boolean {
  const { owner, file } = frame;
  const variable = owner.type === 'FunctionDeclaration' && owner.id ? file.variableOf(owner.id) : undefined;
  const uses = variable ? variable.references.map(({ identifier }): Node => identifier) : [owner];
  return uses.length > 0 && uses.every((use) => methodTaking(use) === MEMBERS.defer);
}

function methodTaking(node: Node): string | undefined {
  const call = callTaking(node);
  return call && methodCall(call)?.name;
}

/** The method of `s`, in `scope(function* (s) { ... })`, that is given this function. */
function scopeMethodTaking({ owner, closure, file }: Frame): string | undefined {
  const call = callTaking(owner);
  const method = call && methodCall(call);
  const [definition] = (method?.receiver.type === 'Identifier' && file.variableOf(method.receiver)?.defs) || [];
  const opening = definition?.type === 'Parameter' ? callTaking(definition.node) : undefined;
  return opening && closure && madeBy(valueOf(opening, closure.site(opening).frame)) === API.scope
    ? method!.name
    : undefined;
}
