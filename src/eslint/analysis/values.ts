// Works out what an expression is, as far as one file can tell. Values are symbolic and cached, so two expressions
// have the same value exactly when they give the same object.
import {
  ancestors,
  constantOf,
  isClass,
  isFunction,
  nameOf,
  operandOfWait,
  unwrap,
  type Call,
  type Class,
  type Func,
  type Node,
} from './ast.js';
import { calledFrame, resultOf, returnedBy } from './calls.js';
import type { Frame, Site } from './frame.js';
import { instanceIn, memberOf } from './members.js';
import { idOf, memo } from './memo.js';
import { valueOfVariable } from './variables.js';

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

/** Any of several values. Only a type survives: `given ?? new Mutex()` is some mutex. */
export function oneOf(values: Value[]): Value {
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

/** The name of a global such as `Promise.race`, or of an export of `module`. */
export function pathIn(module: string | undefined, value: Value): string | undefined {
  return value.kind === 'import' && value.module === module ? value.path : undefined;
}
