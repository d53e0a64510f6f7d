// Recognises a value as a call on a known lock, queue or pool.
import { methodCall, type Call } from '../analysis/ast.js';
import type { File } from '../analysis/file.js';
import type { Site } from '../analysis/frame.js';
import { memo } from '../analysis/memo.js';
import { pathIn, typeOf, valueAt, valueOf, type Value, type ValueOf } from '../analysis/values.js';
import { API, apiName, OUR_RESOURCES } from '../known/api.js';
import { IMPATIENT_VIEWS, LIBRARY_RESOURCES, MODEL_CLASS } from '../known/libraries.js';
import { Arguments, type Operation, type ResourceType } from '../known/resource-type.js';

const RESOURCE_TYPES = [...LIBRARY_RESOURCES, ...OUR_RESOURCES];

export interface Resource {
  readonly type: ResourceType;
  /** The same for two resources exactly when they are one object. */
  readonly identity: Value;
  /** The same for all the resources that one expression makes. */
  readonly origin: object;
  readonly capacity?: number;
  readonly made: Arguments;
  readonly hasWayOut?: boolean;
}

export interface Request extends Operation, Site<Call> {
  readonly resource: Resource;
}

function argumentsOf({ node, frame }: Site<Call>): Arguments {
  const isSpread = node.arguments.some(({ type }) => type === 'SpreadElement');
  return new Arguments(frame.file, isSpread ? undefined : node.arguments.map((argument) => valueOf(argument, frame)));
}

const resources = new WeakMap<Value, Resource | null>();

export function resourceOf(value: Value, file: File): Resource | undefined {
  return memo(resources, value, () => describe(value, file) ?? null, null) ?? undefined;
}

function describe(value: Value, file: File): Resource | undefined {
  if (value.kind === 'awaited') return resourceOf(value.operand, file);
  const maker = typeOf(value);
  if (maker?.kind !== 'import') return undefined;
  const made = value.kind === 'result' ? argumentsOf(value) : new Arguments(file);
  if (IMPATIENT_VIEWS.exports.includes(pathIn(IMPATIENT_VIEWS.module, maker)!)) {
    const viewed = resourceOf(made.at(0), file);
    return viewed && { ...viewed, hasWayOut: true };
  }
  const type = RESOURCE_TYPES.find(({ module, exports }) => module === maker.module && exports.includes(maker.path));
  if (!type) return undefined;
  const isResized = file.assignmentsTo('concurrency').some(({ object }) => valueAt(file.root.site(object)) === value);
  const capacity = isResized ? undefined : type.capacity(made);
  return { type, identity: value, origin: value.kind === 'result' ? value.node : value, capacity, made };
}

const requests = new WeakMap<Value, Request | undefined>();

/** The request whose promise, or future, `value` is. */
export function requestOf(value: Value): Request | undefined {
  if (value.kind === 'result') return memo(requests, value, () => recognise(value));
  const request = value.kind === 'member' && value.object.kind === 'result' ? requestOf(value.object) : undefined;
  return value.kind === 'member' && request?.resource.type.promiseAt === value.name ? request : undefined;
}

function recognise(call: ValueOf<'result'>): Request | undefined {
  if (apiName(call.callee) === API.withGuard) return guardedJob(call);
  const names: string[] = [];
  let resource: Resource | undefined;
  for (let at: Value = call; !resource; resource = resourceOf(at, call.frame.file)) {
    if (at.kind !== 'result' && at.kind !== 'member') return undefined;
    names.unshift(at.kind === 'member' ? at.name : '()');
    at = at.kind === 'member' ? at.object : at.callee;
    const database: Value | undefined = at.kind === 'class' ? databaseOfModel(at) : undefined;
    if (database) names.unshift(...MODEL_CLASS.names);
    at = database ?? at;
  }
  const { type, made } = resource;
  const name = names.length <= 2 ? names[0]! : '';
  const isMethod = Object.hasOwn(type.methods, name) && (name !== '()' || names.length === 1);
  const method = isMethod ? type.methods[name] : type.chain?.(names, argumentsOf(call));
  const operation = typeof method === 'function' ? method(argumentsOf(call), made) : method;
  return operation && { ...operation, resource, node: call.node, frame: call.frame };
}

/** `withGuard(lock.lock(), job)` is to our locks what `runExclusive(job)` is to a library's. */
function guardedJob(call: ValueOf<'result'>): Request | undefined {
  const given = argumentsOf(call);
  const acquire = requestOf(given.at(0));
  if (!acquire) return undefined;
  const { resource, isShared } = acquire;
  const { node, frame } = call;
  return { role: 'run', jobs: [given.at(1)], hasWayOut: given.maySet('2.signal'), isShared, resource, node, frame };
}

function databaseOfModel(model: ValueOf<'class'>): Value | undefined {
  const { node, closure: frame } = model;
  if (!node.superClass || pathIn(MODEL_CLASS.module, valueOf(node.superClass, frame)) !== MODEL_CLASS.base)
    return undefined;
  const init = frame.file.nodesIn(frame.owner, 'CallExpression').find((candidate) => {
    const call = methodCall(candidate);
    return call?.name === MODEL_CLASS.init && valueOf(call.receiver, frame) === model;
  });
  const database = init && argumentsOf({ node: init, frame }).at(MODEL_CLASS.owner);
  return database && resourceOf(database, frame.file)?.identity;
}

/** Every request in the file, once for each context. */
export function allRequests(file: File): Request[] {
  const types = RESOURCE_TYPES.filter(({ module }) => file.imports.has(module));
  // Most calls can be ruled out by name, which is far cheaper than finding their value.
  const mayBeRequest = ({ node, frame }: Site<Call>): boolean => {
    const name = methodCall(node)?.name;
    const isCallable = ({ methods, chain }: ResourceType): boolean => chain !== undefined || '()' in methods;
    if (name !== undefined && name !== API.withGuard && !types.some((type) => name in type.methods || isCallable(type)))
      return false;
    return valueOf(node.callee, frame).kind !== 'function';
  };
  return file.sites('CallExpression').flatMap((site) => (mayBeRequest(site) && requestOf(valueAt(site))) || []);
}

/** The requests on this resource, and on others that the same expression makes. */
export function requestsLike({ resource, frame }: Request): Request[] {
  return frame.file.derive(allRequests).filter((other) => other.resource.origin === resource.origin);
}

export function isOnSameLock(a: Request, b: Request): boolean {
  return a.resource.identity === b.resource.identity && a.key === b.key;
}

/** The resource as the code names it, such as `this.#mutex`. */
export function nameOfResource({ node, frame, resource }: Request): string {
  let at: Call['callee'] = node.callee;
  while (resourceOf(valueOf(at, frame), frame.file)?.identity !== resource.identity) {
    if (at.type === 'MemberExpression') at = at.object;
    else if (at.type === 'CallExpression') at = at.callee;
    else return `the ${resource.type.noun}`;
  }
  return `\`${frame.file.sourceCode.getText(at)}\``;
}
