// Which expressions are expected to fail. Anything can throw in JavaScript; to stay believable, this counts only
// promises of unknown origin, functions that visibly throw, and calls that their author wrapped in `try`/`catch`.
import {
  isAwaitedLoopSource,
  isCall,
  isCaught,
  methodCall,
  operandOfWait,
  unwrap,
  type Node,
} from '../analysis/ast.js';
import type { Frame } from '../analysis/frame.js';
import { memo } from '../analysis/memo.js';
import type { State } from '../analysis/simulate.js';
import { calledFrame, entriesOf, invoke, pathIn, returnsOf, valueOf, type Value } from '../analysis/values.js';
import { requestOf } from './requests.js';

/** By convention these report trouble through events, so that cleanup can go on. */
const CLEANUP_METHODS = new Set(['close', 'return']);

/** The state that goes on after `node`, and those that leave there. */
export function withFailures<Status>(node: Node, frame: Frame, before: State<Status>, after = before): State<Status>[] {
  if (node.type === 'CallExpression' && isProcessExit(valueOf(node.callee, frame))) return [];
  // A consumer that stops early closes the generator at its `yield`.
  if (node.type === 'YieldExpression' && frame.isAsync) return [after, { ...before, abrupt: 'return' }];
  const isExpected = (node.type === 'CallExpression' || operandOfWait(node)) && isCaught(node);
  return isExpected || mayThrow(node, frame) ? [after, { ...before, abrupt: 'throw' }] : [after];
}

function isProcessExit(callee: Value): boolean {
  return pathIn(undefined, callee) === 'process.exit' || pathIn('process', callee) === 'exit';
}

function mayThrow(node: Node, frame: Frame): boolean {
  if (node.type === 'AwaitExpression') return mayReject(node.argument, frame);
  if (isAwaitedLoopSource(node)) return true;
  if (node.type !== 'CallExpression') return false;
  const callee = valueOf(node.callee, frame);
  if (callee.kind !== 'function') return pathIn(undefined, callee) === 'JSON.parse';
  return !callee.node.async && !callee.node.generator && mayFail(calledFrame({ node, frame }));
}

const rejecting = new WeakMap<Value, boolean>();

export function mayReject(node: Node, frame: Frame): boolean {
  const value = valueOf(node, frame);
  return memo(rejecting, value, () => mayBeRejected(value), false);
}

function mayBeRejected(value: Value): boolean {
  if (value.kind === 'constant' || value.kind === 'literal' || value.kind === 'awaited') return false;
  if (value.kind !== 'result') return !requestOf(value);
  const { callee, frame: at } = value;
  const args = value.node.arguments.map((argument) => valueOf(argument, at));
  const fails = (callback: Value | undefined): boolean =>
    callback !== undefined && promiseMayFail(invoke(callback, value));

  const request = requestOf(value);
  if (request)
    return request.role === 'run' && (request.jobs?.some((job) => job.kind !== 'function' || fails(job)) ?? true);
  if (callee.kind === 'function') return promiseMayFail(calledFrame(value));
  if (isTimer(callee)) return args.length > 2;

  switch (pathIn(undefined, callee)) {
    case 'Promise':
      return args[0]?.kind !== 'function' || args[0].node.params.length > 1;
    case 'Promise.allSettled':
      return false;
    case 'Promise.resolve':
      return value.node.arguments.some((argument) => mayReject(argument, at));
    case 'Promise.all':
    case 'Promise.race':
      return (args[0] && entriesOf(args[0])?.some((entry) => mayReject(entry.node, entry.frame))) ?? true;
  }
  const { name = '', receiver } = methodCall(value.node) ?? {};
  if (name === 'catch' || (name === 'then' && args.length > 1)) return fails(args.at(-1));
  if (receiver && (name === 'then' || name === 'finally')) return fails(args[0]) || mayReject(receiver, at);
  return !CLEANUP_METHODS.has(name);
}

function isTimer(callee: Value): boolean {
  if (callee.kind === 'result') {
    const [wrapped] = callee.node.arguments;
    return wrapped !== undefined && /^set(Timeout|Immediate)$/.test(pathIn(undefined, valueOf(wrapped, callee.frame))!);
  }
  return pathIn('timers/promises', callee) !== undefined;
}

// By function, not by frame: an answer for every chain of calls would take exponential time.
const throwing = new WeakMap<Node, boolean>();
const returning = new WeakMap<Node, boolean>();

function promiseMayFail(frame: Frame | undefined): boolean {
  if (!frame) return false;
  const rejects = (node: Node): boolean => isCall(unwrap(node)) && mayReject(node, frame);
  return mayFail(frame) || memo(returning, frame.owner, () => returnsOf(frame).some(rejects), false);
}

function mayFail(frame: Frame | undefined): boolean {
  if (!frame) return false;
  const { file, owner } = frame;
  const fails = (node: Node): boolean => !isCaught(node) && (node.type === 'ThrowStatement' || mayThrow(node, frame));
  const types = ['ThrowStatement', 'AwaitExpression', 'CallExpression'] as const;
  return memo(throwing, owner, () => types.some((type) => file.nodesIn(owner, type).some(fails)), false);
}
