import { isFunction, lineOf } from '../analysis/ast.js';
import { nameOfResource } from '../guards/requests.js';
import { allTraces } from '../guards/trace.js';
import { defineRule } from '../rule.js';

export const noYieldWhileHolding = defineRule({
  description: 'Disallow an async generator that yields while it holds a lock or connection',
  messages: {
    parked:
      'What this takes from {{resource}} is still held at the `yield` on line {{line}}. A consumer that stops calling `next()`, or that needs the {{noun}} itself, hangs it. Release it before yielding.',
  },
  *check(file) {
    for (const { hold, waits } of file.derive(allTraces)) {
      const { owner } = hold.frame;
      const parked = isFunction(owner) && owner.async && waits.find(({ node }) => node.type === 'YieldExpression');
      if (!parked) continue;
      const data = {
        resource: nameOfResource(hold.request),
        noun: hold.request.resource.type.noun,
        line: lineOf(parked.node),
      };
      yield { node: hold.node, messageId: 'parked', data };
    }
  },
});
