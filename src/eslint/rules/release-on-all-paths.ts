import { callTaking, contains, catcherOf, isFunction, lineOf, methodCall } from '../analysis/ast.js';
import { flowFrom } from '../analysis/uses.js';
import { pathIn, valueOf } from '../analysis/values.js';
import type { Hold } from '../guards/holds.js';
import { nameOfResource } from '../guards/requests.js';
import { allTraces, type Leak } from '../guards/trace.js';
import { defineRule } from '../rule.js';

const leak = (when: string): string =>
  `What this takes from {{resource}} is not released ${when}. Release it on every path, as a \`finally\` block does.`;

export const releaseOnAllPaths = defineRule({
  description: 'Require a lock or connection to be released on every path',
  messages: {
    returns: leak('when the function returns on line {{line}}'),
    throws: leak('if line {{line}} throws'),
    stops: leak('if the consumer stops at the `yield` on line {{line}}'),
    repeats: leak('on every path through the loop on line {{line}}'),
  },
  *check(file) {
    for (const { hold, leaks } of file.derive(allTraces)) {
      const harmful = leaks.filter(({ kind }) => kind !== 'throw' || !diesWithBatch(hold));
      const [first] = harmful.sort((a, b) => a.cause.range[1] - b.cause.range[1]);
      if (!first) continue;
      const line = isFunction(first.cause) ? first.cause.loc.end.line : lineOf(first.cause);
      yield { node: hold.node, messageId: messageFor(first), data: { resource: nameOfResource(hold.request), line } };
    }
  },
});

function messageFor({ kind, cause }: Leak): 'returns' | 'throws' | 'stops' | 'repeats' {
  if (kind === 'throw') return 'throws';
  if (kind === 'repeat') return 'repeats';
  return cause.type === 'YieldExpression' ? 'stops' : 'returns';
}

/** Whether the lock serves one `Promise.all(items.map(holder))`, so that an error leaves nobody waiting for it. */
function diesWithBatch({ frame: { owner, closure }, request: { resource } }: Hold): boolean {
  const map = callTaking(owner);
  const all = map && methodCall(map)?.name === 'map' ? callTaking(map) : undefined;
  if (!all || !closure || catcherOf(all) || pathIn(undefined, valueOf(all.callee, closure)) !== 'Promise.all')
    return false;
  const made = resource.identity;
  return (
    made.kind === 'result' && made.frame === closure && flowFrom(made).uses.every(({ node }) => contains(owner, node))
  );
}
