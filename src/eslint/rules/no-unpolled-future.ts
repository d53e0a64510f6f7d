import type { Rule } from 'eslint';
import { isFunction, outermost, unwrap } from '../analysis/ast.js';
import type { Site } from '../analysis/frame.js';
import { flowFrom, isOnlyLookedAt, type Use } from '../analysis/uses.js';
import { valueAt } from '../analysis/values.js';
import { isFuture, isMeantAsFuture } from '../futures/generators.js';
import { API, madeBy, MEMBERS, OUR_MODULE } from '../known/api.js';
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
function addYield({ node, frame: { owner } }: Site): Rule.ReportFixer | undefined {
  const outer = outermost(node);
  const parent = outer.parent!;
  if (!isFunction(owner) || !owner.generator || owner.async || unwrap(outer) !== outer) return undefined;
  if (parent.type === 'YieldExpression') {
    return (fixer) => fixer.replaceTextRange([parent.range[0], parent.range[0] + 'yield'.length], 'yield*');
  }
  const isWhole = /^(ExpressionStatement|VariableDeclarator|AssignmentExpression)$/.test(parent.type);
  return isWhole ? (fixer) => fixer.insertTextBeforeRange(node.range, 'yield* ') : undefined;
}
