// The value of each kind of expression.
import { ancestors, constantOf, isClass, isFunction, nameOf, operandOfWait, type Node } from './ast.js';
import { calledFrame, resultOf, returnedBy } from './calls.js';
import type { Frame } from './frame.js';
import { instanceIn } from './members.js';
import { idOf, memo } from './memo.js';
import { memberOf, oneOf, unknown, valueAt, valueOf, type Value } from './values.js';
import { valueOfVariable } from './variables.js';

export function evaluate(node: Node, frame: Frame): Value {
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
