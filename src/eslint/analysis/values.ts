// Works out what an expression is, as far as one file can tell. Values are symbolic and cached, so two expressions
// have the same value exactly when they give the same object.
import { unwrap, type Call, type Class, type Func, type Node } from './ast.js';
import type { File } from './file.js';
import type { Frame, Site } from './frame.js';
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
  return memo(frame.values, inner, () => frame.file.evaluate(inner, frame), unknown());
}

export function valueAt({ node, frame }: Site): Value {
  return valueOf(node, frame);
}

export function memberOf(object: Value, name: string, file: File): Value {
  if (object.kind === 'import') {
    if (name === 'default') return object;
    return file.imported(object.module, object.path ? `${object.path}.${name}` : name);
  }
  return file.intern(`${idOf(object)}.${name}`, () => file.lookUp(object, name) ?? { kind: 'member', object, name });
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

/** The name of a global such as `Promise.race`, or of an export of `module`. */
export function pathIn(module: string | undefined, value: Value): string | undefined {
  return value.kind === 'import' && value.module === module ? value.path : undefined;
}
