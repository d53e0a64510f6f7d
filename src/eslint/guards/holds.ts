// Finds the places where a function comes to hold a lock or slot.
import { contains, methodCall, operandOfWait, type Node } from '../analysis/ast.js';
import type { File } from '../analysis/file.js';
import type { Frame, Site } from '../analysis/frame.js';
import { awaited, invoke, valueAt, valueOf, type Value } from '../analysis/values.js';
import type { GuardShape } from '../known/resource-type.js';
import { allRequests, requestOf, type Request } from './requests.js';

export interface Hold {
  readonly request: Request;
  /** Where to point the reader. */
  readonly node: Node;
  /** The function that holds it. */
  readonly frame: Frame;
  /** The wait that grants it. Without one, it is held from the start of the function. */
  readonly grant?: Node;
  /** The expressions or parameters that receive a guard. With none, it is held until the function is done. */
  readonly guards: readonly { readonly node: Node; readonly shape: GuardShape }[];
}

export function allHolds(file: File): Hold[] {
  const requests = file.derive(allRequests);
  if (!requests.some(({ guard }) => guard)) return requests.flatMap(jobsOf);
  return [
    ...file.sites('AwaitExpression', 'YieldExpression').flatMap(awaitedGuard),
    ...file.sites('CallExpression').flatMap(guardGivenToThen),
    ...requests.flatMap(jobsOf),
  ];
}

/** The acquire whose guard one gets by waiting for `value`, directly or through helpers that return it. */
export function acquireBehind(value: Value, frame: Frame): Request | undefined {
  const result = value.kind === 'awaited' ? undefined : awaited(value, frame);
  const request = result?.kind === 'awaited' ? requestOf(result.operand) : undefined;
  return request?.guard && request;
}

function awaitedGuard({ node, frame }: Site): Hold[] {
  const operand = operandOfWait(node);
  const request = operand && acquireBehind(valueOf(operand, frame), frame);
  return request ? [{ request, node: operand, frame, grant: node, guards: [{ node, shape: request.guard! }] }] : [];
}

function guardGivenToThen(site: Site): Hold[] {
  const call = methodCall(site.node);
  if (call?.name !== 'then' || !call.args[0]) return [];
  const request = acquireBehind(valueOf(call.receiver, site.frame), site.frame);
  if (!request) return [];
  const { receiver: node } = call;
  const frame = invoke(valueAt({ ...site, node: call.args[0] }), site);
  const guards = frame ? parameterGuards(frame, { 0: request.guard! }) : [];
  if (frame && guards.length > 0) return [{ request, node, frame, guards }];
  // Nobody takes the guard, so a later link of the chain must release through the resource.
  return frame
    ? [{ request, node, frame: site.frame, grant: node, guards: [{ node, shape: { releasedBy: [] } }] }]
    : [];
}

function jobsOf(request: Request): Hold[] {
  return (request.jobs ?? []).flatMap((job) => {
    const frame = invoke(job, request);
    if (!frame) return [];
    const guards = parameterGuards(frame, request.jobGuards ?? {});
    if (request.jobGuards && guards.length === 0) return [];
    const node = contains(request.node, frame.owner) ? request.node.callee : (guards[0]?.node ?? request.node);
    return { request, node, frame, guards };
  });
}

function parameterGuards(frame: Frame, shapes: Readonly<Record<number, GuardShape>>): Hold['guards'] {
  return Object.entries(shapes).flatMap(([index, shape]) => {
    const node = frame.params[Number(index)];
    return node ? { node, shape } : [];
  });
}
