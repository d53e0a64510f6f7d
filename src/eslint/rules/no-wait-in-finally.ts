import { ancestors, contains, isOwner, operandOfWait, type Node } from '../analysis/ast.js';
import { valueOf } from '../analysis/values.js';
import { isDeferred, isFuture } from '../futures/generators.js';
import { OUR_MODULE } from '../known/api.js';
import { defineRule } from '../rule.js';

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
      const block = operand && finallyAround(node);
      // Deferred clean-up is never dropped.
      if (block && isFuture(valueOf(operand, frame)) && !isDeferred(frame)) yield { node, messageId: 'waits' };
    }
  },
});

function finallyAround(node: Node): Node | undefined {
  for (const at of ancestors(node)) {
    if (isOwner(at)) break;
    if (at.type === 'TryStatement' && at.finalizer && contains(at.finalizer, node)) return at.finalizer;
  }
  return undefined;
}
