// The rules that must tell the generators that are futures from ordinary ones.
import type { Rule } from 'eslint';
import {
  callTaking,
  contains,
  enclosing,
  methodCall,
  operandOfWait,
  outermost,
  unwrap,
  type Node,
} from '../analysis/ast.js';
import type { Frame, Site } from '../analysis/frame.js';
import { memo } from '../analysis/memo.js';
import { flowFrom, isOnlyLookedAt, type Use } from '../analysis/uses.js';
import { calledFrame, valueAt, valueOf, type Value } from '../analysis/values.js';
import { API, isBuiltInFuture, madeBy, MEMBERS, OUR_MODULE } from '../known/api.js';
import { defineRule } from '../rule.js';

/** The members through which a future could be polled or handed on. Using any other mistakes it for its result. */
const DRIVING = /^(next|return|throw|Symbol\.iterator|constructor)$/;

export const noUnpolledFuture = defineRule({
  description: 'Disallow a future that is created and never polled',
  hasSuggestions: true,
  messages: {
    unpolled: 'This future is never polled, so it does nothing. Wait for it with `yield*`, or start it with `spawn`.',
    awaited: '`await` does not poll a future. Use `yield*` in a generator, or `await toPromise(...)`.',
    yielded: '`yield` does not poll a future. Use `yield*`.',
    addYield: 'Wait for it with `yield*`.',
  },
  *check(file) {
    if (!file.imports.has(OUR_MODULE)) return;
    for (const site of file.sites('CallExpression')) {
      const value = valueAt(site);
      if (!isFuture(value) && madeBy(value) !== API.pin) continue;
      const { uses } = flowFrom(site);
      if (!uses.every(leavesUnpolled)) continue;

      const misuse = uses.find(({ path, node }) => path.length === 0 && /^(Await|Yield)/.test(node.parent!.type));
      const wait = misuse?.node.parent;
      const messageId = !wait ? 'unpolled' : wait.type === 'AwaitExpression' ? 'awaited' : 'yielded';
      const fix = madeBy(value) === API.pin ? undefined : addYield(site);
      yield { node: site.node, messageId, suggest: fix ? [{ messageId: 'addYield', fix }] : [] };
    }
  },
});

function leavesUnpolled(use: Use): boolean {
  const [member] = use.path;
  const parent = use.node.parent!;
  if (member !== undefined) return !DRIVING.test(member) || MEMBERS.drop.includes(member);
  if (parent.type === 'AwaitExpression') return true;
  // An ordinary generator may hand out futures for others to poll.
  if (parent.type === 'YieldExpression') return !parent.delegate && isMeantAsFuture(use.frame);
  return isOnlyLookedAt(use);
}

/** Offered where `yield*` needs no parentheses. */
function addYield({ node, frame }: Site): Rule.ReportFixer | undefined {
  const outer = outermost(node);
  const parent = outer.parent!;
  if (!frame.isGenerator || frame.isAsync || unwrap(outer) !== outer) return undefined;
  if (parent.type === 'YieldExpression') {
    return (fixer) => fixer.replaceTextRange([parent.range[0], parent.range[0] + 'yield'.length], 'yield*');
  }
  const isWhole = /^(ExpressionStatement|VariableDeclarator|AssignmentExpression)$/.test(parent.type);
  return isWhole ? (fixer) => fixer.insertTextBeforeRange(node.range, 'yield* ') : undefined;
}

export const noWaitInFinally = defineRule({
  description: 'Disallow a wait in the `finally` block of a future, which a drop cuts short',
  messages: {
    waits:
      'If this future is dropped, as by a timeout, this wait fails and the rest of the `finally` block is skipped. Open a `scope`, and give the clean-up to its `defer`.',
  },
  *check(file) {
    if (!file.imports.has(OUR_MODULE)) return;
    for (const { node, frame } of file.sites('YieldExpression')) {
      const operand = operandOfWait(node);
      if (!operand || !isInFinally(node)) continue;
      // Deferred clean-up is never dropped.
      if (isFuture(valueOf(operand, frame)) && !isDeferred(frame)) yield { node, messageId: 'waits' };
    }
  },
});

function isInFinally(node: Node): boolean {
  return !!enclosing(node, (at) => at.type === 'TryStatement' && at.finalizer !== null && contains(at.finalizer, node));
}

function isFuture(value: Value): boolean {
  const frame = value.kind === 'result' ? calledFrame(value) : undefined;
  return frame ? isFutureGenerator(frame) : isBuiltInFuture(value);
}

const futureGenerators = new WeakMap<Node, boolean>();

/** It waits for another future. */
function isFutureGenerator(frame: Frame): boolean {
  const { owner, file } = frame;
  if (!frame.isGenerator || frame.isAsync) return false;
  const operands = file.nodesIn(owner, 'YieldExpression').flatMap((node) => operandOfWait(node) ?? []);
  return memo(futureGenerators, owner, () => operands.some((node) => isFuture(valueOf(node, frame))), false);
}

/** It waits for another future, or is given to something that runs futures. */
function isMeantAsFuture(frame: Frame): boolean {
  const call = callTaking(frame.owner);
  const taker = call && frame.closure ? madeBy(valueOf(call, frame.closure)) : '';
  return isFutureGenerator(frame) || API.runners.includes(taker) || scopeMethodTaking(frame) !== undefined;
}

/** Whether a function is written as the argument of a scope's `defer`, or is named and used only as that. */
function isDeferred(frame: Frame): boolean {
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
