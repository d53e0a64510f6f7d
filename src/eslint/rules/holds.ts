// The rules about what a function does while it holds a lock, a slot or a connection.
import { callTaking, contains, isCaught, isFunction, lineOf, methodCall } from '../analysis/ast.js';
import type { File } from '../analysis/file.js';
import { flowFrom } from '../analysis/uses.js';
import { pathIn, valueOf } from '../analysis/values.js';
import type { Hold } from '../guards/holds.js';
import { nameOfResource, requestsLike, type Request } from '../guards/requests.js';
import { allTraces, type Leak } from '../guards/trace.js';
import { NestedRequests } from '../guards/waits.js';
import { defineRule, type Problem } from '../rule.js';

type Certain = 'reentry' | 'idle';
type Possible = 'exhaustion' | 'expiry';

export const noSelfDeadlock = defineRule({
  description: 'Disallow waiting for a lock, or for an idle queue, while holding it',
  messages: {
    reentry:
      'This waits for {{resource}} while it is held from line {{line}}, so it never ends. Use what is already held, or move this after the release.',
    idle: 'This waits for {{resource}} to be idle while it is held from line {{line}}, so it never ends. Wait from outside the job.',
  },
  check: (file) => file.derive(nestedRequests).certain,
});

export const noNestedAcquire = defineRule({
  description: 'Disallow waiting for a slot of a pool, queue or semaphore while holding another',
  messages: {
    exhaustion:
      'This waits for {{resource}} while part of it is held from line {{line}}. Once every holder does so, none can go on. Use what is already held, or do not wait for it here.',
    expiry:
      'This waits for {{resource}} while it is held from line {{line}}, so only a timeout or an abort can end the wait. Use what is already held, or move this after the release.',
  },
  check: (file) => file.derive(nestedRequests).possible,
});

/** One search serves two rules, because ESLint gives a rule one severity: what must hang, and what may. */
function nestedRequests(file: File): { certain: Problem<Certain>[]; possible: Problem<Possible>[] } {
  const certain: Problem<Certain>[] = [];
  const possible: Problem<Possible>[] = [];
  for (const { hold, waits } of file.derive(allTraces)) {
    const search = new NestedRequests(hold);
    for (const wait of waits) search.examine(wait, wait.facts);
    for (const request of search.found) {
      const messageId = verdictOn(request, hold);
      const problem = { node: request.node, data: { resource: nameOfResource(request), line: lineOf(hold.node) } };
      if (messageId === 'reentry' || messageId === 'idle') certain.push({ ...problem, messageId });
      else if (messageId) possible.push({ ...problem, messageId });
    }
  }
  return { certain, possible: possible.filter(({ node }) => !certain.some((problem) => problem.node === node)) };
}

function verdictOn(inner: Request, { request: outer }: Hold): Certain | Possible | undefined {
  const { capacity, hasWayOut } = inner.resource;
  if (inner.role === 'idle') return 'idle';
  if (capacity === Infinity || capacity === 0) return undefined;
  if (capacity !== 1 || inner.role === 'room' || (inner.isShared && outer.isShared)) return 'exhaustion';
  const canBeCancelled = requestsLike(inner).some(({ role }) => role === 'cancel');
  return hasWayOut || inner.hasWayOut || canBeCancelled ? 'expiry' : 'reentry';
}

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
  if (!all || !closure || isCaught(all) || pathIn(undefined, valueOf(all.callee, closure)) !== 'Promise.all')
    return false;
  const made = resource.identity;
  return (
    made.kind === 'result' && made.frame === closure && flowFrom(made).uses.every(({ node }) => contains(owner, node))
  );
}

export const noYieldWhileHolding = defineRule({
  description: 'Disallow an async generator that yields while it holds a lock or connection',
  messages: {
    parked:
      'What this takes from {{resource}} is still held at the `yield` on line {{line}}. A consumer that stops calling `next()`, or that needs the {{noun}} itself, hangs it. Release it before yielding.',
  },
  *check(file) {
    for (const { hold, waits } of file.derive(allTraces)) {
      const parked = hold.frame.isAsync && waits.find(({ node }) => node.type === 'YieldExpression');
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
