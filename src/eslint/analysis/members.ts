// Properties of modules, object literals, classes and their instances.
import { contains, isClass, nameOf, type Class, type Func, type Node } from './ast.js';
import { returnedBy } from './calls.js';
import { Frame, type Site } from './frame.js';
import { idOf, memo } from './memo.js';
import { memberOf, oneOf, unknown, valueAt, valueOf, type Value } from './values.js';
import { isCleared, orDeclaredType, valueBoundTo } from './variables.js';

export function lookUp(object: Value, name: string): Value | undefined {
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
export function instanceIn(frame: Frame): Value {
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
