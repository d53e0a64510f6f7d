// The value of a variable: that of its only assignment, its argument, or its declared type.
import { constantOf, isFunction, isOwner, nameOf, ownerOf, unwrap, type Node, type Variable } from './ast.js';
import type { Frame } from './frame.js';
import { memo } from './memo.js';
import { memberOf, oneOf, typeOf, unknown, valueAt, valueOf, type Value } from './values.js';

export function valueOfVariable(variable: Variable, from: Frame): Value {
  const { block } = variable.scope;
  const frame = from.of(isOwner(block) ? block : ownerOf(block));
  return memo(frame.values, variable, () => evaluate(variable, frame), unknown());
}

function evaluate(variable: Variable, frame: Frame): Value {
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
export function valueBoundTo(target: Node, frame: Frame): Value {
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
export function orDeclaredType(value: Value, declaration: Node, frame: Frame): Value {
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
