// Calls of functions in the same file, and the calls that load modules.
import { isFunction, methodCall, unwrap, type Call, type Node } from './ast.js';
import { Frame, type Site } from './frame.js';
import { idOf, memo } from './memo.js';
import { valueOf, type Value } from './values.js';
import { orDeclaredType } from './variables.js';

/** Bounds the chains of calls that are followed, and with them recursion. */
const MAX_DEPTH = 8;

/** What TypeScript, esbuild, Babel and Rollup wrap around a compiled import. */
const INTEROP_HELPER = /^_+(import(Default|Star)|toESM|interop\w+)$/;

export function resultOf({ node, frame }: Site<Call>): Value {
  const { file } = frame;
  const [first] = node.arguments;
  const name = node.callee.type === 'Identifier' ? node.callee.name : (methodCall(node)?.name ?? '');
  const module = first && name === 'require' && file.moduleNamedBy(first);
  if (module) return module;
  if (first && INTEROP_HELPER.test(name)) return valueOf(first, frame);

  const callee = valueOf(node.callee, frame);
  if (callee.kind === 'member' && callee.name === 'bind' && node.arguments.length === 1) return callee.object;
  if (callee.kind === 'class' && frame.depth < MAX_DEPTH) {
    return { kind: 'instance', frame: newInstance(callee, { node, frame }) };
  }
  const result: Value = { kind: 'result', callee, node, frame };
  if (callee.kind !== 'function' || callee.node.async || callee.node.generator) return result;
  const body = frame.isInside(callee.node) ? undefined : calledFrame({ node, frame });
  const value = (body && returnedBy(body)) ?? result;
  return callee.node.returnType ? orDeclaredType(value, callee.node.returnType, callee.closure) : value;
}

function newInstance(type: Value & { kind: 'class' }, caller: Site<Call>): Frame {
  return new Frame(caller.frame.file, type.node, type.closure, { caller, argument: argumentsAt(caller) });
}

function argumentsAt({ node, frame }: Site<Call>): (index: number) => Value | undefined {
  const spread = node.arguments.findIndex(({ type }) => type === 'SpreadElement');
  return (index) => {
    if (spread >= 0 && index >= spread) return undefined;
    const argument = node.arguments[index];
    return argument ? valueOf(argument, frame) : frame.file.constant(undefined);
  };
}

/** The frame that a call starts, if it calls a function of this file. */
export function calledFrame({ node, frame }: Site): Frame | undefined {
  if (node.type !== 'CallExpression') return undefined;
  const caller = { node, frame };
  return invoke(valueOf(node.callee, frame), caller, argumentsAt(caller));
}

/** The frame in which `callee` runs when `caller` calls it, or hands it to a library that will. */
export function invoke(
  callee: Value,
  caller: Site,
  argument?: (index: number) => Value | undefined,
): Frame | undefined {
  const { frame, node } = caller;
  if (callee.kind !== 'function' || frame.depth >= MAX_DEPTH) return undefined;
  const key = `${idOf(node)} ${idOf(callee)}`;
  if (!frame.frames.has(key) && frame.file.callBudget-- <= 0) return undefined;
  return memo(frame.frames, key, () => new Frame(frame.file, callee.node, callee.closure, { caller, argument }));
}

/** The expressions that a function returns. */
export function returnsOf({ owner, file }: Frame): Node[] {
  if (!isFunction(owner)) return [];
  if (owner.body.type !== 'BlockStatement') return [owner.body];
  return file.nodesIn(owner, 'ReturnStatement').flatMap(({ argument }) => argument ?? []);
}

/** What a function returns, if that is always the same. */
export function returnedBy(frame: Frame): Value | undefined {
  const returns = returnsOf(frame);
  // Only plain names are worth comparing: following every branch of a recursive function would never end.
  if (returns.length > 1 && returns.some((node) => unwrap(node).type !== 'Identifier')) return undefined;
  const values = new Set(returns.map((node) => valueOf(node, frame)));
  return values.size === 1 ? [...values][0] : undefined;
}
