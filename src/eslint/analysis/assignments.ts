// How assignments, calls and returns change the facts.
import { isFunction, nameOf, unwrap, type Node } from './ast.js';
import { copy, forget, learn, placeOf, possibleValues, type Facts } from './facts.js';
import type { Frame, Site } from './frame.js';
import { entriesOf } from './members.js';
import { idOf } from './memo.js';
import { valueOf } from './values.js';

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
  const { owner, activation } = callee;
  const { caller } = activation;
  if (!isFunction(owner) || caller?.node.type !== 'CallExpression') return facts;
  const args = caller.node.arguments;
  return owner.params.reduce((known, param, index) => {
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
