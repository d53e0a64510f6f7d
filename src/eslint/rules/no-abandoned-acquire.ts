import { contains, lineOf, methodCall, ownerOf, type Call, type Node } from '../analysis/ast.js';
import type { File } from '../analysis/file.js';
import type { Frame, Site } from '../analysis/frame.js';
import { entriesOf } from '../analysis/members.js';
import { callOf, flowFrom, isOnlyLookedAt, type Use } from '../analysis/uses.js';
import { pathIn, valueAt, valueOf } from '../analysis/values.js';
import { allRaces } from '../futures/selects.js';
import { acquireBehind, parameter } from '../guards/holds.js';
import { allRequests, isOnSameLock, nameOfResource, type Request } from '../guards/requests.js';
import { API, madeBy } from '../known/api.js';
import { defineRule } from '../rule.js';

/** A promise that someone may stop waiting for. */
interface Raced extends Site {
  readonly race: Node;
}

export const noAbandonedAcquire = defineRule({
  description: 'Disallow racing an acquire against a timeout with nothing to release it if it arrives late',
  messages: {
    abandoned:
      'If this loses the race on line {{line}}, it stays in the queue of {{resource}}, is granted later, and is never released. Release it when it arrives, or use the timeout of the {{noun}} itself.',
  },
  *check(file) {
    const raced = racedPromises(file);
    for (const entrant of raced) {
      const value = valueAt(withoutErrorHandling(entrant));
      const request = acquireBehind(value, entrant.frame);
      if (!request || isCancelled(request, entrant.frame)) continue;
      const source = value.kind === 'result' ? value : request;
      const isInRace = (use: Use): boolean =>
        raced.some(({ node }) => contains(node, use.node) && ownerOf(node) === ownerOf(use.node));
      const uses = flowFrom(source, outermostCaller(source.frame)).uses;
      if (!uses.every((use) => isInRace(use) || isOnlyLookedAt(use) || ignoresResult(use))) continue;
      const data = { line: lineOf(entrant.race), resource: nameOfResource(request), noun: request.resource.type.noun };
      // A helper that only returns the request is not at fault: the call that races it is.
      const isFromHelper = source.frame.depth > entrant.frame.depth;
      yield { node: isFromHelper ? entrant.node : source.node, messageId: 'abandoned', data };
    }
  },
});

function racedPromises(file: File): Raced[] {
  const selected = file.derive(allRaces).flatMap((race) =>
    race.arms.flatMap((arm) => {
      const value = valueAt(arm);
      const promise = value.kind === 'result' && madeBy(value) === API.wait && value.node.arguments[0];
      return promise ? { node: promise, frame: value.frame, race: race.node } : [];
    }),
  );
  return [
    ...selected,
    ...file
      .sites('CallExpression')
      .flatMap((site) => entrantsOf(site).map((entrant) => ({ ...entrant, race: site.node }))),
  ];
}

function entrantsOf({ node, frame }: Site<Call>): Site[] {
  const [first] = node.arguments;
  if (!first) return [];
  const callee = valueOf(node.callee, frame);
  if (pathIn('p-timeout', callee) === '') return [{ node: first, frame }];
  if (/^Promise\.(race|any)$/.test(pathIn(undefined, callee) ?? '')) {
    const entries = entriesOf(valueOf(first, frame)) ?? [];
    return entries.length > 1 ? entries : [];
  }
  const call = methodCall(node);
  return call?.name === 'then' && isRacingResolver(first, frame) ? [{ node: call.receiver, frame }] : [];
}

/** `request.catch(...)` and `request.finally(...)` give the same guard as `request`. */
function withoutErrorHandling(site: Site): Site {
  const call = methodCall(site.node);
  return call?.name === 'catch' || call?.name === 'finally'
    ? withoutErrorHandling({ ...site, node: call.receiver })
    : site;
}

/** The `resolve` of `new Promise((resolve, reject) => { setTimeout(reject, ms); request.then(resolve); })`. */
function isRacingResolver(handler: Node, frame: Frame): boolean {
  const { file, owner, closure } = frame;
  const resolve = parameter(frame, 0);
  const { parent } = owner;
  const isExecutor =
    closure && parent?.type === 'NewExpression' && pathIn(undefined, valueOf(parent.callee, closure)) === 'Promise';
  if (!isExecutor || !resolve || valueOf(handler, frame) !== valueOf(resolve, frame)) return false;
  return file
    .nodesIn(owner, 'CallExpression')
    .some(({ callee }) => pathIn(undefined, valueOf(callee, frame)) === 'setTimeout');
}

/** `request.catch(() => {})` silences an error, and does nothing about a late guard. */
function ignoresResult(use: Use): boolean {
  const call = callOf(use);
  if (!call) return false;
  const isUnused = call.parent.type === 'ExpressionStatement';
  return use.path.at(-1) === 'then'
    ? isRacingResolver(call.arguments[0] ?? call, use.frame)
    : use.path.at(-1) === 'catch' && isUnused;
}

/** Whether the racing function cancels the waiters, or shuts the pool down. */
function isCancelled(request: Request, { file, owner }: Frame): boolean {
  return file.derive(allRequests).some((other) => {
    return (
      other.role === 'cancel' &&
      isOnSameLock(other, request) &&
      (contains(owner, other.node) || ownerOf(other.node) === request.frame.owner)
    );
  });
}

function outermostCaller(frame: Frame): Frame {
  const { caller } = frame.activation;
  return caller ? outermostCaller(caller.frame) : frame;
}
