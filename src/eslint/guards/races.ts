// The promises that someone may stop waiting for.
import { callTaking, methodCall, type Call, type Node } from '../analysis/ast.js';
import { invoke } from '../analysis/calls.js';
import type { File } from '../analysis/file.js';
import type { Frame, Site } from '../analysis/frame.js';
import { entriesOf } from '../analysis/members.js';
import { flowFrom, isOnlyLookedAt } from '../analysis/uses.js';
import { pathIn, valueAt, valueOf } from '../analysis/values.js';
import { allRaces } from '../futures/selects.js';
import { API, madeBy } from '../known/api.js';
import { parameter } from './holds.js';

export interface Entrant extends Site {
  readonly race: Node;
}

export function allEntrants(file: File): Entrant[] {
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
  const resolve = parameter(frame, 0);
  if (call?.name !== 'then' || !call.args[0] || !resolve || !isImpatientExecutor(frame)) return false;
  const isResolve = (node: Node, at: Frame): boolean => valueOf(node, at) === valueOf(resolve, frame);
  if (isResolve(call.args[0], frame)) return true;

  const handler = invoke(valueOf(call.args[0], frame), site);
  const result = handler && parameter(handler, 0);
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
