// Works out what an expression is, as far as one file can tell. Values are symbolic and cached, so two expressions
// have the same value exactly when they give the same object.
import {
  ancestors,
  constantOf,
  contains,
  isClass,
  isFunction,
  isOwner,
  methodCall,
  nameOf,
  operandOfWait,
  ownerOf,
  unwrap,
  type Call,
  type Class,
  type Func,
  type Node,
  type Variable,
} from './ast.js';
import type { File } from './file.js';
import { Frame, type Site } from './frame.js';
import { idOf, memo } from './memo.js';

export type Value =
  | { kind: 'unknown' }
  | { kind: 'constant'; value: unknown }
  /** A module, or with a `path` one of its exports. Default exports count as the module. Globals have no `module`. */
  | { kind: 'import'; module?: string; path: string }
  | { kind: 'function'; node: Func; closure: Frame }
  | { kind: 'class'; node: Class; closure: Frame }
  | { kind: 'instance'; frame: Frame }
  /** An object or array literal. */
  | { kind: 'literal'; node: Node; frame: Frame }
  /** Some instance of `type`, made where we cannot see. */
  | { kind: 'typed'; type: Value }
  | { kind: 'member'; object: Value; name: string }
  | { kind: 'result'; callee: Value; node: Call; frame: Frame }
  /** What `await` or `yield*` gives. */
  | { kind: 'awaited'; operand: Value };

export type ValueOf<Kind extends Value['kind']> = Extract<Value, { kind: Kind }>;

export function unknown(): Value {
  return { kind: 'unknown' };
}

export function valueOf(node: Node, frame: Frame): Value {
  const inner = unwrap(node);
  return memo(frame.values, inner, () => evaluate(inner, frame), unknown());
}

export function valueAt({ node, frame }: Site): Value {
  return valueOf(node, frame);
}

export function memberOf(object: Value, name: string, file: File): Value {
  if (object.kind === 'import') {
    if (name === 'default') return object;
    return file.imported(object.module, object.path ? `${object.path}.${name}` : name);
  }
  return file.intern(`${idOf(object)}.${name}`, () => lookUp(object, name) ?? { kind: 'member', object, name });
}

/** Any of several values. Only a type survives: `given ?? new Mutex()` is some mutex. */
function oneOf(values: Value[]): Value {
  const present = values.filter((value) => value.kind !== 'constant' || value.value != null);
  if (values.length === 1) return values[0]!;
  const types = new Set(present.map(typeOf).filter((type) => type?.kind === 'import' && type.module));
  const [type] = types;
  return type && types.size === 1 ? { kind: 'typed', type } : unknown();
}

/** The class or factory that made a value. */
export function typeOf(value: Value): Value | undefined {
  if (value.kind === 'awaited') return typeOf(value.operand);
  if (value.kind === 'result') return value.callee;
  return value.kind === 'typed' ? value.type : undefined;
}

/** The name of a global such as `Promise.race`, or of an export of `module`. */
export function pathIn(module: string | undefined, value: Value): string | undefined {
  return value.kind === 'import' && value.module === module ? value.path : undefined;
}

// The value of each kind of expression.

function evaluate(node: Node, frame: Frame): Value {
  const { file } = frame;
  const constant = constantOf(node);
  if (constant) return file.constant(constant.value);
  if (isFunction(node)) return { kind: 'function', node, closure: frame };
  if (isClass(node)) return { kind: 'class', node, closure: frame };
  const operand = operandOfWait(node);
  if (operand) return awaited(valueOf(operand, frame), frame);

  switch (node.type) {
    case 'Identifier': {
      const variable = file.variableOf(node);
      return variable ? valueOfVariable(variable, frame) : file.imported(undefined, node.name);
    }
    case 'ThisExpression':
      return thisAt(node, frame);
    case 'MemberExpression': {
      const name = nameOf(node);
      return name === undefined ? unknown() : memberOf(valueOf(node.object, frame), name, file);
    }
    case 'CallExpression':
    case 'NewExpression':
      return resultOf({ node, frame });
    case 'ImportExpression':
      return file.moduleNamedBy(node.source) ?? unknown();
    case 'ObjectExpression':
    case 'ArrayExpression':
      return { kind: 'literal', node, frame };
    case 'AssignmentExpression':
      return valueOf(node.operator === '=' ? node.right : node.left, frame);
    case 'LogicalExpression':
      return oneOf([node.left, node.right].map((side) => valueOf(side, frame)));
    case 'ConditionalExpression':
      return oneOf([node.consequent, node.alternate].map((side) => valueOf(side, frame)));
    case 'BinaryExpression':
      return file.intern(
        [node.left, node.right].map((side) => idOf(valueOf(side, frame))).join(node.operator),
        unknown,
      );
    case 'TemplateLiteral': {
      const text = JSON.stringify(node.quasis.map((part) => part.value.raw));
      return file.intern(`${text} ${node.expressions.map((part) => idOf(valueOf(part, frame))).join()}`, unknown);
    }
    default:
      return unknown();
  }
}

export function awaited(operand: Value, frame: Frame): Value {
  if (operand.kind === 'result') {
    const body = calledFrame(operand);
    const returned = body && returnedBy(body);
    if (returned) return memo(frame.values, operand, () => awaited(returned, body), unknown());
  }
  if (operand.kind !== 'result' && operand.kind !== 'member') return operand;
  return frame.file.intern(`await ${idOf(operand)}`, () => ({ kind: 'awaited', operand }));
}

function thisAt(node: Node, frame: Frame): Value {
  for (const at of ancestors(node)) {
    const member = isFunction(at) && at.type !== 'ArrowFunctionExpression' ? at.parent : at;
    if (member.parent?.type === 'ClassBody') {
      const type = member.parent.parent;
      const isStatic = !('static' in member) || member.static;
      return isStatic ? valueAt(frame.site(type)) : instanceIn(frame.of(type));
    }
    if (member === at) continue;
    if (member.type === 'Property') return valueAt(frame.site(member.parent));
    return frame.file.intern(`this ${idOf(at)}`, unknown);
  }
  return unknown();
}

// The value of a variable: that of its only assignment, its argument, or its declared type.

function valueOfVariable(variable: Variable, from: Frame): Value {
  const { block } = variable.scope;
  const frame = from.of(isOwner(block) ? block : ownerOf(block));
  return memo(frame.values, variable, () => evaluateVariable(variable, frame), unknown());
}

function evaluateVariable(variable: Variable, frame: Frame): Value {
  const [definition] = variable.defs;
  if (!definition) return unknown();
  if (definition.type === 'ImportBinding') return importedBy(definition.node, frame);
  if (definition.type === 'FunctionName' || definition.type === 'ClassName') {
    // The last of several declarations is the one with a body: the others are overloads.
    return valueAt(frame.site(variable.defs.findLast(({ type }) => type === definition.type)!.node));
  }

  const targets = new Set<Node>(writesOf(variable));
  if (definition.type === 'Parameter') targets.add(definition.name);
  const assigned = [...targets].filter((target) => targets.size === 1 || !isCleared(target));
  const value = oneOf(assigned.map((target) => valueBoundTo(target, frame.of(ownerOf(target)))));
  const isFixed = targets.size === 1 && targets.has(definition.name);
  return orDeclaredType(value.kind === 'constant' && !isFixed ? unknown() : value, definition.name, frame);
}

/** The identifiers through which a variable is assigned. */
export function writesOf(variable: Variable): Node[] {
  return variable.references.filter((reference) => reference.isWrite()).map((reference) => reference.identifier);
}

/** Whether `target` is set to nothing, as before a value is made and after it is closed. */
export function isCleared(target: Node): boolean {
  const source = sourceOf(target);
  const constant = source && constantOf(unwrap(source));
  return constant !== undefined && constant.value == null;
}

function sourceOf({ parent }: Node): Node | undefined {
  if (parent?.type === 'VariableDeclarator') return parent.init ?? undefined;
  if (parent?.type === 'PropertyDefinition') return parent.value ?? undefined;
  const isAssignment = parent?.type === 'AssignmentExpression' && ['=', '??=', '||='].includes(parent.operator);
  return isAssignment ? parent.right : undefined;
}

/** The value that a declaration, an assignment or a call gives to `target`, which may be deep in a pattern. */
function valueBoundTo(target: Node, frame: Frame): Value {
  const source = sourceOf(target);
  if (source) return valueOf(source, frame);
  const parent = target.parent!;
  if (isFunction(parent)) {
    const params: Node[] = parent.params.filter((param) => param.type !== 'Identifier' || param.name !== 'this');
    return frame.activation.argument?.(params.indexOf(target)) ?? unknown();
  }
  switch (parent.type) {
    case 'TSParameterProperty':
      return valueBoundTo(parent, frame);
    case 'AssignmentPattern': {
      const given = valueBoundTo(parent, frame);
      const fallback = valueOf(parent.right, frame);
      if (given.kind === 'constant' && given.value === undefined) return fallback;
      return given.kind === 'unknown' ? oneOf([given, fallback]) : given;
    }
    case 'Property':
    case 'ArrayPattern': {
      const isProperty = parent.type === 'Property';
      const pattern = isProperty ? parent.parent : parent;
      const name = isProperty ? nameOf(parent) : String((parent.elements as Node[]).indexOf(target));
      const whole = memo(frame.values, pattern, () => valueBoundTo(pattern, frame), unknown());
      return name === undefined ? unknown() : memberOf(whole, name, frame.file);
    }
    default:
      return unknown();
  }
}

function importedBy(specifier: Node, { file }: Frame): Value {
  if (specifier.type === 'TSImportEqualsDeclaration') {
    const reference = specifier.moduleReference;
    return (reference.type === 'TSExternalModuleReference' && file.moduleNamedBy(reference.expression)) || unknown();
  }
  const module = specifier.parent?.type === 'ImportDeclaration' && file.moduleNamedBy(specifier.parent.source);
  if (!module || specifier.type !== 'ImportSpecifier') return module || unknown();
  const { imported } = specifier;
  return memberOf(module, imported.type === 'Identifier' ? imported.name : imported.value, file);
}

/** Falls back on the annotation of `declaration`, such as `pool: Pool`, for a value that comes from elsewhere. */
function orDeclaredType(value: Value, declaration: Node, frame: Frame): Value {
  const annotation = 'typeAnnotation' in declaration ? declaration.typeAnnotation : undefined;
  const isOpaque = ['unknown', 'member', 'result', 'awaited'].includes(value.kind);
  if (!annotation || !isOpaque || frame.file.isOfInterest(typeOf(value))) return value;
  const type = namedType(annotation, frame);
  return type && frame.file.isOfInterest(type) ? { kind: 'typed', type } : value;
}

function namedType(node: Node, frame: Frame): Value | undefined {
  switch (node.type) {
    case 'TSTypeAnnotation':
      return namedType(node.typeAnnotation, frame);
    case 'TSUnionType': {
      const present = node.types.filter(({ type }) => type !== 'TSNullKeyword' && type !== 'TSUndefinedKeyword');
      return present.length === 1 ? namedType(present[0]!, frame) : undefined;
    }
    case 'TSTypeReference':
      return namedType(node.typeName, frame);
    case 'TSQualifiedName': {
      const namespace = namedType(node.left, frame);
      return namespace && memberOf(namespace, node.right.name, frame.file);
    }
    default:
      return valueOf(node, frame);
  }
}

// Properties of modules, object literals, classes and their instances.

function lookUp(object: Value, name: string): Value | undefined {
  if (object.kind === 'instance') return classMember(object.frame, name, object);
  if (object.kind === 'class') return classMember(object.closure.of(object.node), name, object);
  const entry = entriesOf(object)?.findLast((candidate) => candidate.name === name);
  return entry && valueAt(entry);
}

export interface Entry extends Site {
  /** Missing for a spread, and for a computed key. */
  readonly name?: string;
}

/** The elements or properties of an array or object literal. */
export function entriesOf(value: Value): Entry[] | undefined {
  if (value.kind !== 'literal') return undefined;
  const { node, frame } = value;
  if (node.type === 'ArrayExpression') {
    return node.elements.flatMap((element, index) =>
      element ? { node: element, frame, name: element.type === 'SpreadElement' ? undefined : String(index) } : [],
    );
  }
  if (node.type !== 'ObjectExpression') return undefined;
  return node.properties.map((property) =>
    property.type === 'Property' && property.kind === 'init'
      ? { node: property.value, frame, name: nameOf(property) }
      : { node: property, frame },
  );
}

/** What `this` is in the frame of a class. */
function instanceIn(frame: Frame): Value {
  return frame.activation.self ?? frame.file.intern(`this ${idOf(frame)}`, () => ({ kind: 'instance', frame }));
}

function classMember(frame: Frame, name: string, self: Value): Value | undefined {
  const type = frame.owner as Class;
  const isStatic = self.kind === 'class';
  const declared = type.body.body.findLast(
    (member) => nameOf(member) === name && 'static' in member && member.static === isStatic,
  );
  if (declared?.type === 'MethodDefinition') {
    if (declared.kind === 'method') return valueOf(declared.value, frame);
    const isGetter = declared.kind === 'get' && declared.value.type === 'FunctionExpression';
    return isGetter ? returnedBy(frame.of(declared.value as Func)) : undefined;
  }

  const targets = frame.file.assignmentsTo(name).filter((target) => {
    return contains(type, target) && valueAt(frame.site(target.object)) === self;
  }) as Node[];
  if (declared?.type === 'PropertyDefinition' && declared.value) targets.push(declared.key);
  const parameter = isStatic ? undefined : parameterProperty(type, name);
  if (parameter) targets.push(parameter);
  const declaration = declared ?? parameter;
  if (!declaration && targets.length === 0) return inherited(frame, name, self);

  const assigned = targets.filter((target) => !isCleared(target));
  const value = oneOf(assigned.map((target) => valueBoundTo(target, frame.site(target).frame)));
  // Code that we cannot see may change a field, so a constant in one proves nothing.
  return orDeclaredType(value.kind === 'constant' ? unknown() : value, declaration ?? type, frame);
}

/** The `pool` of `constructor(private pool: Pool)`. */
function parameterProperty(type: Class, name: string): Node | undefined {
  return type.body.body
    .flatMap((member) => (member.type === 'MethodDefinition' ? member.value.params : []))
    .flatMap((param) => (param.type === 'TSParameterProperty' ? (param.parameter as Node) : []))
    .map((param) => (param.type === 'AssignmentPattern' ? param.left : param))
    .find((param) => param.type === 'Identifier' && param.name === name);
}

function inherited(frame: Frame, name: string, self: Value): Value | undefined {
  const { owner, file } = frame;
  const base = isClass(owner) && owner.superClass && valueOf(owner.superClass, frame);
  if (!base || base.kind !== 'class' || frame.isInside(base.node)) return undefined;
  if (self.kind === 'class') return memberOf(base, name, file);
  const caller = { node: owner, frame };
  const baseFrame = memo(frame.frames, 'super', () => new Frame(file, base.node, base.closure, { self, caller }));
  return classMember(baseFrame, name, self);
}

// Calls of functions in the same file, and the calls that load modules.

/** Bounds the chains of calls that are followed, and with them recursion. */
const MAX_DEPTH = 8;

/** What TypeScript, esbuild, Babel and Rollup wrap around a compiled import. */
const INTEROP_HELPER = /^_+(import(Default|Star)|toESM|interop\w+)$/;

function resultOf({ node, frame }: Site<Call>): Value {
  const { file } = frame;
  const [first] = node.arguments;
  const name = node.callee.type === 'Identifier' ? node.callee.name : (methodCall(node)?.name ?? '');
  const module = first && name === 'require' && file.moduleNamedBy(first);
  if (module) return module;
  if (first && INTEROP_HELPER.test(name)) return valueOf(first, frame);

  const callee = valueOf(node.callee, frame);
  if (callee.kind === 'member' && callee.name === 'bind' && node.arguments.length === 1) return callee.object;
  if (callee.kind === 'class' && frame.depth < MAX_DEPTH) {
    return { kind: 'instance', frame: newInstance(callee, { node, frame }) };
  }
  const result: Value = { kind: 'result', callee, node, frame };
  if (callee.kind !== 'function' || callee.node.async || callee.node.generator) return result;
  const body = frame.isInside(callee.node) ? undefined : calledFrame({ node, frame });
  const value = (body && returnedBy(body)) ?? result;
  return callee.node.returnType ? orDeclaredType(value, callee.node.returnType, callee.closure) : value;
}

function newInstance(type: Value & { kind: 'class' }, caller: Site<Call>): Frame {
  return new Frame(caller.frame.file, type.node, type.closure, { caller, argument: argumentsAt(caller) });
}

function argumentsAt({ node, frame }: Site<Call>): (index: number) => Value | undefined {
  const spread = node.arguments.findIndex(({ type }) => type === 'SpreadElement');
  return (index) => {
    if (spread >= 0 && index >= spread) return undefined;
    const argument = node.arguments[index];
    return argument ? valueOf(argument, frame) : frame.file.constant(undefined);
  };
}

/** The frame that a call starts, if it calls a function of this file. */
export function calledFrame({ node, frame }: Site): Frame | undefined {
  if (node.type !== 'CallExpression') return undefined;
  const caller = { node, frame };
  return invoke(valueOf(node.callee, frame), caller, argumentsAt(caller));
}

/** The frame in which `callee` runs when `caller` calls it, or hands it to a library that will. */
export function invoke(
  callee: Value,
  caller: Site,
  argument?: (index: number) => Value | undefined,
): Frame | undefined {
  const { frame, node } = caller;
  if (callee.kind !== 'function' || frame.depth >= MAX_DEPTH) return undefined;
  const key = `${idOf(node)} ${idOf(callee)}`;
  if (!frame.frames.has(key) && frame.file.callBudget-- <= 0) return undefined;
  return memo(frame.frames, key, () => new Frame(frame.file, callee.node, callee.closure, { caller, argument }));
}

/** The expressions that a function returns. */
export function returnsOf({ owner, file }: Frame): Node[] {
  if (!isFunction(owner)) return [];
  if (owner.body.type !== 'BlockStatement') return [owner.body];
  return file.nodesIn(owner, 'ReturnStatement').flatMap(({ argument }) => argument ?? []);
}

/** What a function returns, if that is always the same. */
export function returnedBy(frame: Frame): Value | undefined {
  const returns = returnsOf(frame);
  // Only plain names are worth comparing: following every branch of a recursive function would never end.
  if (returns.length > 1 && returns.some((node) => unwrap(node).type !== 'Identifier')) return undefined;
  const values = new Set(returns.map((node) => valueOf(node, frame)));
  return values.size === 1 ? [...values][0] : undefined;
}
