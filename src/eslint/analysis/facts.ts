// What is known about variables on one path, such as "`done` is false" or "`winner.key` is 'a' or 'b'", and how tests,
// assignments, calls and returns change that.
import { constantOf, isFunction, nameOf, operandOfWait, unwrap, type Node, type NodeOf } from './ast.js';
import type { Frame, Site } from './frame.js';
import { idOf } from './memo.js';
import { entriesOf, valueOf } from './values.js';

/** Stand for a value of which only this much is known. */
export const TRUTHY = Symbol('truthy');
const FALSY = Symbol('falsy');

/** The values that a place may have. */
export type Possible = ReadonlySet<unknown>;

/** By place: a variable or the result of an expression, followed by any `.property`. Others may hold anything. */
export type Facts = ReadonlyMap<string, Possible>;

/** The facts if a test passes, and if it fails. `undefined` where that cannot happen. */
export type Split = [Facts | undefined, Facts | undefined];

export function placeOf(wrapper: Node, frame: Frame): string | undefined {
  const node = unwrap(wrapper);
  const within = (object: Node, name: string | undefined): string | undefined => {
    const base = name === undefined ? undefined : placeOf(object, frame);
    return base && `${base}.${name}`;
  };
  switch (node.type) {
    case 'Identifier': {
      const variable = frame.file.variableOf(node);
      return variable ? String(idOf(variable)) : node.name;
    }
    case 'ThisExpression':
      return String(idOf(valueOf(node, frame)));
    case 'MemberExpression':
      return within(node.object, nameOf(node));
    case 'AssignmentExpression':
      return placeOf(node.left, frame);
    case 'BinaryExpression':
      // A comparison is kept as a property of its left side, so that it is forgotten along with that.
      return within(node.left, `${node.operator.replace('!', '=')} ${frame.file.sourceCode.getText(node.right)}`);
    default:
      return node.type === 'CallExpression' || operandOfWait(node) ? String(idOf(node)) : undefined;
  }
}

function isWithin(place: string, base: string): boolean {
  return place.startsWith(base) && (place.length === base.length || place[base.length] === '.');
}

export function forget(facts: Facts, base: string): Facts {
  let kept: Map<string, Possible> | undefined;
  for (const place of facts.keys()) if (isWithin(place, base)) (kept ??= new Map(facts)).delete(place);
  return kept ?? facts;
}

export function learn(facts: Facts, place: string | undefined, values: Iterable<unknown>): Facts {
  return place === undefined ? facts : new Map(facts).set(place, new Set(values));
}

/** Makes `target` hold what `source` holds. */
export function copy(facts: Facts, source: string | undefined, target: string): Facts {
  const copied = [...facts].filter(([place]) => source !== undefined && isWithin(place, source));
  const rest = forget(facts, target);
  if (copied.length === 0) return rest;
  return new Map([
    ...rest,
    ...copied.map(([place, values]) => [target + place.slice(source!.length), values] as const),
  ]);
}

/** What holds on both of two paths. Returns `known` itself if `other` adds no possibility. */
export function merge(known: Facts, other: Facts): Facts {
  let merged: Map<string, Possible> | undefined;
  if (known === other) return known;
  for (const place of known.keys()) {
    const values = known.get(place)!;
    const others = other.get(place);
    if (others === values || (others && isSubset(others, values))) continue;
    merged ??= new Map(known);
    const union = others && new Set([...values, ...others]);
    // A flag that may be either is as good as unknown, and fewer facts settle sooner.
    const isEither = union && ((union.has(true) && union.has(false)) || (union.has(TRUTHY) && union.has(FALSY)));
    if (union && !isEither) merged.set(place, union);
    else merged.delete(place);
  }
  return merged ?? known;
}

function isSubset(some: Possible, all: Possible): boolean {
  for (const value of some) if (!all.has(value)) return false;
  return true;
}

function either(first: Facts | undefined, second: Facts | undefined): Facts | undefined {
  return first && second ? merge(first, second) : (first ?? second);
}

export function possibleValues(wrapper: Node, facts: Facts, frame: Frame): Possible | undefined {
  const node = unwrap(wrapper);
  const constant = constantOf(node);
  if (constant) return new Set([constant.value]);
  if (isFunction(node) || /^(Object|Array|New)Expression$/.test(node.type)) return new Set([TRUTHY]);
  if (isNegation(node) || isEquality(node)) {
    const [passes, fails] = split(node, facts, frame);
    return passes && fails ? undefined : new Set([passes !== undefined]);
  }
  const known = facts.get(placeOf(node, frame) ?? '');
  if (known || node.type !== 'Identifier') return known;
  const value = valueOf(node, frame);
  return value.kind === 'constant' ? new Set([value.value]) : undefined;
}

function isNegation(node: Node): node is NodeOf<'UnaryExpression'> {
  return node.type === 'UnaryExpression' && node.operator === '!';
}

function isEquality(node: Node): node is NodeOf<'BinaryExpression'> {
  return node.type === 'BinaryExpression' && /^[=!]==?$/.test(node.operator);
}

export function split(wrapper: Node, facts: Facts | undefined, frame: Frame): Split {
  const node = unwrap(wrapper);
  if (!facts) return [undefined, undefined];
  if (isNegation(node)) return split(node.argument, facts, frame).reverse() as Split;
  if (node.type === 'LogicalExpression') {
    const [passes, fails] = split(node.left, facts, frame);
    const right = split(node.right, node.operator === '&&' ? passes : fails, frame);
    return node.operator === '&&' ? [right[0], either(fails, right[1])] : [either(passes, right[0]), right[1]];
  }
  if (isEquality(node)) {
    const sides = splitOnEquality(node.left, node.right, facts, frame, node.operator.length === 2);
    const result = sides ?? splitOn(placeOf(node, frame), facts.get(placeOf(node, frame) ?? ''), facts);
    return node.operator.startsWith('!') ? [result[1], result[0]] : result;
  }
  return splitOn(placeOf(node, frame), possibleValues(node, facts, frame), facts);
}

function splitOn(place: string | undefined, values: Possible | undefined, facts: Facts): Split {
  const candidates = [...(values ?? [TRUTHY, FALSY])];
  const passing = candidates.filter((value) => value && value !== FALSY);
  return narrow(
    place,
    facts,
    passing,
    candidates.filter((value) => !passing.includes(value)),
  );
}

function narrow(place: string | undefined, facts: Facts, passing: unknown[], failing: unknown[]): Split {
  if (failing.length === 0) return [facts, undefined];
  if (passing.length === 0) return [undefined, facts];
  return [learn(facts, place, passing), learn(facts, place, failing)];
}

/** Compares a value with a constant, if something is known about the value. */
export function splitOnEquality(a: Node, b: Node, facts: Facts, frame: Frame, isLoose = false): Split | undefined {
  const [subject, other] = constantOf(unwrap(a)) ? [b, a] : [a, b];
  const candidates = [...(possibleValues(subject, facts, frame) ?? [])];
  const [wanted, ...rest] = possibleValues(other, facts, frame) ?? [TRUTHY];
  if (candidates.length === 0 || typeof wanted === 'symbol' || rest.length > 0) return undefined;
  const equals = (value: unknown): boolean => (isLoose ? value == wanted : value === wanted);
  const passing = candidates.filter((value) =>
    typeof value === 'symbol' ? (value === TRUTHY) === !!wanted : equals(value),
  );
  const failing = candidates.filter((value) => typeof value === 'symbol' || !equals(value));
  return narrow(placeOf(subject, frame), facts, passing, failing);
}

/** The place of the error that is being thrown. */
export const THROWN = 'thrown error';

/** The facts after `node` has been evaluated. */
export function factsAfter(node: Node, facts: Facts, frame: Frame): Facts {
  switch (node.type) {
    case 'VariableDeclarator':
      if (node.init) return assign(node.id, { node: node.init, frame }, facts, frame);
      if (/^For(In|Of)/.test(node.parent.parent.type)) return bind(node.id, undefined, facts, frame);
      return learn(bind(node.id, undefined, facts, frame), placeOf(node.id, frame), [undefined]);
    case 'AssignmentExpression':
      if (node.operator === '=') return assign(node.left, { node: node.right, frame }, facts, frame);
      return bind(node.left, undefined, facts, frame);
    case 'UpdateExpression':
      return bind(node.argument, undefined, facts, frame);
    case 'CallExpression':
    case 'AwaitExpression':
    case 'YieldExpression':
      return forget(facts, String(idOf(node)));
    default:
      return facts;
  }
}

/** The facts at the start of a called function: its parameters hold what the arguments held. */
export function factsOnEntry(callee: Frame, facts: Facts): Facts {
  const { params, activation } = callee;
  const { caller } = activation;
  if (caller?.node.type !== 'CallExpression') return facts;
  const args = caller.node.arguments;
  return params.reduce((known, param, index) => {
    const argument = args[index];
    const isPassed = argument && valueOf(argument, caller.frame) === activation.argument?.(index);
    return isPassed
      ? assign(param, { node: argument, frame: caller.frame }, known, callee)
      : bind(param, undefined, known, callee);
  }, facts);
}

function assign(pattern: Node, source: Site, facts: Facts, frame: Frame): Facts {
  const scratch = String(idOf(pattern));
  return forget(bind(pattern, scratch, store(source, scratch, facts), frame), scratch);
}

/** Makes the place `target` hold the value of an expression. */
export function store({ node, frame }: Site, target: string, facts: Facts): Facts {
  const values = possibleValues(node, facts, frame);
  const inner = unwrap(node);
  let known = copy(facts, inner.type === 'BinaryExpression' ? undefined : placeOf(node, frame), target);
  if (values) known = learn(known, target, values);
  for (const entry of (inner.type === 'ObjectExpression' && entriesOf(valueOf(inner, frame))) || []) {
    if (entry.name !== undefined) known = store(entry, `${target}.${entry.name}`, known);
  }
  return known;
}

/** Gives the variables of a pattern what the place `source` holds, or with no source something unknown. */
export function bind(wrapper: Node, source: string | undefined, facts: Facts, frame: Frame): Facts {
  const pattern = unwrap(wrapper);
  const part = (name: string | undefined): string | undefined => source && name && `${source}.${name}`;
  switch (pattern.type) {
    case 'ObjectPattern':
      return pattern.properties.reduce((known, property) => {
        return bind(property.type === 'Property' ? property.value : property, part(nameOf(property)), known, frame);
      }, facts);
    case 'ArrayPattern':
      return pattern.elements.reduce((known, item) => (item ? bind(item, undefined, known, frame) : known), facts);
    case 'AssignmentPattern':
      return bind(pattern.left, source && facts.get(source)?.has(undefined) ? undefined : source, facts, frame);
    case 'RestElement':
      return bind(pattern.argument, undefined, facts, frame);
  }
  const place = placeOf(pattern, frame);
  if (place) return copy(facts, source, place);
  const object = pattern.type === 'MemberExpression' && placeOf(pattern.object, frame);
  if (!object) return facts;
  // `done[winner.key] = true` leaves the other keys as they were.
  const keys = [...(possibleValues(pattern.property, facts, frame) ?? [Symbol()])];
  if (keys.some((key) => typeof key === 'symbol')) return forget(facts, object);
  return keys.reduce((known: Facts, key) => forget(known, `${object}.${String(key)}`), facts);
}
