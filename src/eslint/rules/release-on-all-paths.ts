import { ancestors, isFunction, lineOf } from '../analysis/ast.js';
import type { Exit } from '../analysis/simulate.js';
import { nameOfResource } from '../guards/requests.js';
import { allTraces, type Status } from '../guards/trace.js';
import { defineRule } from '../rule.js';

const REMEDY = 'Release it on every path, as a `finally` block does.';

export const releaseOnAllPaths = defineRule({
  description: 'Require a lock or connection to be released on every path',
  messages: {
    returns: `What this takes from {{resource}} is not released when the function returns on line {{line}}. ${REMEDY}`,
    throws: `What this takes from {{resource}} is not released if line {{line}} throws. ${REMEDY}`,
    stops: `What this takes from {{resource}} is not released if the consumer stops at the \`yield\` on line {{line}}. ${REMEDY}`,
  },
  *check(file) {
    for (const { hold, leaks } of file.derive(allTraces)) {
      const [exit] = leaks.filter(isSure).sort((a, b) => a.cause.range[1] - b.cause.range[1]);
      if (!exit) continue;
      const { kind, cause } = exit;
      const messageId = kind === 'throw' ? 'throws' : cause.type === 'YieldExpression' ? 'stops' : 'returns';
      const line = isFunction(cause) ? cause.loc.end.line : lineOf(cause);
      yield { node: hold.node, messageId, data: { resource: nameOfResource(hold.request), line } };
    }
  },
});

/** Code that was lent the guard may answer that it has kept it, so after a loan only failures count. */
function isSure({ status, kind, cause }: Exit<Status>): boolean {
  return status !== 'lent' || kind === 'throw' || [...ancestors(cause)].some(({ type }) => type === 'CatchClause');
}
