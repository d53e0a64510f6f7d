import { callTaking, contains, lineOf, methodCall, ownerOf, type Call, type Node } from '../analysis/ast.js';
import type { File } from '../analysis/file.js';
import type { Frame, Site } from '../analysis/frame.js';
import { callOf, flowFrom, isOnlyLookedAt, type Use } from '../analysis/uses.js';
import { entriesOf, invoke, pathIn, valueAt, valueOf } from '../analysis/values.js';
import { anonymousReleases } from '../guards/guard-uses.js';
import { acquireBehind } from '../guards/holds.js';
import { allRequests, nameOfResource, requestsLike, type Request } from '../guards/requests.js';
import { API, madeBy, OUR_MODULE } from '../known/api.js';
import { defineRule, type Problem } from '../rule.js';
import { allRaces } from './selects.js';

export const noAbandonedAcquire = defineRule({
  description: 'Disallow an acquire that is raced or discarded, with nothing to release it when it arrives',
  messages: {
    raced:
      'If this loses the race on line {{line}}, it stays in the queue of {{resource}}, is granted later, and is never released. Release it when it arrives, or use the timeout of the {{noun}} itself.',
    discarded: 'Nothing waits for this, so what {{resource}} grants to it is never released. Await it.',
  },
  check: (file) => [...raced(file), ...discarded(file)],
});

function* raced(file: File): Generator<Problem<'raced'>> {
  const entrants = allEntrants(file);
  const isInRace = (use: Use): boolean =>
    entrants.some(
      ({ node, race }) => race === callOf(use) || (contains(node, use.node) && ownerOf(node) === ownerOf(use.node)),
    );

  for (const entrant of entrants) {
    const value = valueAt(withoutErrorHandling(entrant));
    const request = acquireBehind(value, entrant.frame);
    if (!request || isCancelled(request, entrant.frame)) continue;
    const source = value.kind === 'result' ? value : request;
    const { uses } = flowFrom(source, outermostCaller(source.frame));
    if (!uses.every((use) => isInRace(use) || ignoresGuard(use))) continue;
    const data = { line: lineOf(entrant.race), resource: nameOfResource(request), noun: request.resource.type.noun };
    // A helper that only returns the request is not at fault: the call that races it is.
    const isFromHelper = source.frame.depth > entrant.frame.depth;
    yield { node: isFromHelper ? entrant.node : source.node, messageId: 'raced', data };
  }
}

function* discarded(file: File): Generator<Problem<'discarded'>> {
  for (const request of file.derive(allRequests)) {
    const { guard, resource } = request;
    // A future of ours asks for nothing until it is polled.
    if (!guard || resource.type.module === OUR_MODULE || anonymousReleases(request).length > 0) continue;
    const isCalledAsGuard = (use: Use): boolean =>
      callOf(use) !== undefined && guard.releasedBy.includes(use.path.join('.'));
    if (flowFrom(request).uses.every((use) => ignoresGuard(use) || isCalledAsGuard(use))) {
      yield { node: request.node, messageId: 'discarded', data: { resource: nameOfResource(request) } };
    }
  }
}

/** `request.catch(...)` and `request.finally(...)` give the same guard as `request`. */
function withoutErrorHandling(site: Site): Site {
  const call = methodCall(site.node);
  return call?.name === 'catch' || call?.name === 'finally'
    ? withoutErrorHandling({ ...site, node: call.receiver })
    : site;
}

/** Whether a use of the request does nothing about its guard, as `request.catch(() => {})` does not. */
function ignoresGuard(use: Use): boolean {
  const call = callOf(use);
  if (!call) return isOnlyLookedAt(use);
  return use.path.at(-1) === 'catch' && call.parent.type === 'ExpressionStatement';
}

/** Whether the function that asks, or the one that races, cancels the waiters. */
function isCancelled(request: Request, { owner }: Frame): boolean {
  const isNearby = ({ node }: Request): boolean => contains(owner, node) || contains(request.frame.owner, node);
  return requestsLike(request).some((other) => other.role === 'cancel' && isNearby(other));
}

function outermostCaller(frame: Frame): Frame {
  const { caller } = frame.activation;
  return caller ? outermostCaller(caller.frame) : frame;
}

/** A promise that someone may stop waiting for. */
interface Entrant extends Site {
  readonly race: Node;
}

function allEntrants(file: File): Entrant[] {
  const selected = file.derive(allRaces).flatMap(({ node: race, arms }) =>
    arms.map(valueAt).flatMap((arm) => {
      const promise = arm.kind === 'result' && madeBy(arm) === API.wait && arm.node.arguments[0];
      return promise ? { node: promise, frame: arm.frame, race } : [];
    }),
  );
  const raced = file
    .sites('CallExpression')
    .flatMap((site) => entrantsOf(site).map((entrant) => ({ ...entrant, race: site.node })));
  return [...selected, ...raced];
}

function entrantsOf({ node, frame }: Site<Call>): Site[] {
  const [first] = node.arguments;
  const method = methodCall(node)?.name;
  if (!first || (method && !/^(race|any|then|default)$/.test(method))) return [];
  const callee = valueOf(node.callee, frame);
  if (pathIn('p-timeout', callee) === '') return [{ node: first, frame }];
  if (/^Promise\.(race|any)$/.test(pathIn(undefined, callee) ?? '')) {
    const entries = entriesOf(valueOf(first, frame)) ?? [];
    return entries.length > 1 ? entries : [];
  }
  return isHandWrittenRace({ node, frame }) ? [{ node: methodCall(node)!.receiver, frame }] : [];
}

/** The `promise.then(resolve)` of a `new Promise` that a timer or an abort can also settle. */
function isHandWrittenRace(site: Site): boolean {
  const { frame } = site;
  const call = methodCall(site.node);
  const [resolve] = frame.params;
  if (call?.name !== 'then' || !call.args[0] || !resolve || !isImpatientExecutor(frame)) return false;
  const isResolve = (node: Node, at: Frame): boolean => valueOf(node, at) === valueOf(resolve, frame);
  if (isResolve(call.args[0], frame)) return true;

  const handler = invoke(valueOf(call.args[0], frame), site);
  const result = handler?.params[0];
  if (!handler || !result) return false;
  return flowFrom({ node: result, frame: handler }).uses.every((use) => {
    const taker = callTaking(use.node);
    return isOnlyLookedAt(use) || (taker !== undefined && isResolve(taker.callee, use.frame));
  });
}

function isImpatientExecutor(frame: Frame): boolean {
  const { file, owner, closure } = frame;
  const taker = callTaking(owner);
  if (!taker || !closure || pathIn(undefined, valueOf(taker.callee, closure)) !== 'Promise') return false;
  return file.nodesIn(owner, 'CallExpression').some(({ callee, arguments: [first] }) => {
    return (
      pathIn(undefined, valueOf(callee, frame)) === 'setTimeout' ||
      (first && valueOf(first, frame) === file.constant('abort'))
    );
  });
}
