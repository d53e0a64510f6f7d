// Two rules over one search, because ESLint gives a rule one severity: what must hang, and what may.
import { lineOf } from '../analysis/ast.js';
import type { File } from '../analysis/file.js';
import type { Hold } from '../guards/holds.js';
import { nameOfResource, requestsLike, type Request } from '../guards/requests.js';
import { allTraces } from '../guards/trace.js';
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
