import type { TSESLint, TSESTree } from '@typescript-eslint/utils';

export type Node = TSESTree.Node;
export type NodeType = `${Node['type']}`;
export type NodeOf<Type extends NodeType> = Extract<Node, { type: Type }>;
export type Variable = TSESLint.Scope.Variable;
export type SourceCode = Readonly<TSESLint.SourceCode>;
export type Call = TSESTree.CallExpression | TSESTree.NewExpression;
export type Class = TSESTree.ClassDeclaration | TSESTree.ClassExpression;
export type Func = TSESTree.FunctionDeclaration | TSESTree.FunctionExpression | TSESTree.ArrowFunctionExpression;

/** A node that has variables, or a `this`, of its own. */
export type Owner = Func | Class | TSESTree.Program;

export function isFunction(node: Node): node is Func {
  const { type } = node;
  return type === 'ArrowFunctionExpression' || type === 'FunctionExpression' || type === 'FunctionDeclaration';
}

export function isClass(node: Node): node is Class {
  return node.type === 'ClassDeclaration' || node.type === 'ClassExpression';
}

export function isOwner(node: Node): node is Owner {
  return isFunction(node) || isClass(node) || node.type === 'Program';
}

export function isCall(node: Node): node is Call {
  return node.type === 'CallExpression' || node.type === 'NewExpression';
}

export function isLoop(node: Node): boolean {
  return /^(While|DoWhile|For|ForIn|ForOf)Statement$/.test(node.type);
}

/** What `await` or `yield*` waits for, if `node` is one of them. */
export function operandOfWait(node: Node): Node | undefined {
  if (node.type === 'AwaitExpression') return node.argument;
  return node.type === 'YieldExpression' && node.delegate ? (node.argument ?? undefined) : undefined;
}

/** The `source` of `for await (const item of source)`. */
export function isAwaitedLoopSource(node: Node): boolean {
  return node.parent?.type === 'ForOfStatement' && node.parent.await && node.parent.right === node;
}

export function* ancestors(node: Node): Generator<Node> {
  for (let at: Node | undefined = node.parent; at; at = at.parent) yield at;
}

export function ownerOf(node: Node): Owner {
  let at = node.parent ?? node;
  while (!isOwner(at)) at = at.parent;
  return at;
}

/** The nearest node around `node`, in the same function, that `matches`. */
export function enclosing(node: Node, matches: (outer: Node) => boolean): Node | undefined {
  for (const at of ancestors(node)) {
    if (isOwner(at)) break;
    if (matches(at)) return at;
  }
  return undefined;
}

export function contains(outer: Node, inner: Node): boolean {
  return outer.range[0] <= inner.range[0] && inner.range[1] <= outer.range[1];
}

/** Whether a `catch` of the same function would receive an error thrown at `node`. */
export function isCaught(node: Node): boolean {
  return !!enclosing(node, (at) => at.type === 'TryStatement' && at.handler !== null && contains(at.block, node));
}

export function isReturned(node: Node): boolean {
  const parent = node.parent!;
  return parent.type === 'ReturnStatement' || (isFunction(parent) && parent.body === node);
}

/** The expression inside a node that changes nothing at run time, such as `x!`, `x as T` or `(0, x)`. */
export function wrapped(node: Node): Node | undefined {
  switch (node.type) {
    case 'ChainExpression':
    case 'TSAsExpression':
    case 'TSInstantiationExpression':
    case 'TSNonNullExpression':
    case 'TSSatisfiesExpression':
    case 'TSTypeAssertion':
      return node.expression;
    case 'SequenceExpression':
      return node.expressions.at(-1);
    default:
      return undefined;
  }
}

export function unwrap(node: Node): Node {
  const inner = wrapped(node);
  return inner ? unwrap(inner) : node;
}

/** The opposite of `unwrap`: the outermost node with the same value. */
export function outermost(node: Node): Node {
  return node.parent && wrapped(node.parent) === node ? outermost(node.parent) : node;
}

/** The value of a literal, boxed so that `undefined` can be one. */
export function constantOf(node: Node): { value: unknown } | undefined {
  if (node.type === 'Literal') return { value: node.value };
  if (node.type === 'TemplateLiteral' && node.expressions.length === 0) return { value: node.quasis[0]?.value.cooked };
  if (node.type === 'UnaryExpression' && node.operator === 'void') return { value: undefined };
  if (node.type !== 'Identifier') return undefined;
  if (node.name === 'Infinity') return { value: Infinity };
  return node.name === 'undefined' ? { value: undefined } : undefined;
}

/** The name of a property, class member or member access. Well-known symbols read as `Symbol.dispose`. */
export function nameOf(node: Node): string | undefined {
  if (!('computed' in node)) return undefined;
  const key: Node | undefined = node.type === 'MemberExpression' ? node.property : 'key' in node ? node.key : undefined;
  if (!key) return undefined;
  if (key.type === 'PrivateIdentifier') return `#${key.name}`;
  if (key.type === 'Identifier' && !node.computed) return key.name;
  if (key.type === 'MemberExpression' && key.object.type === 'Identifier' && key.object.name === 'Symbol') {
    return `Symbol.${nameOf(key)}`;
  }
  const constant = constantOf(key);
  return constant && String(constant.value);
}

/** Splits `receiver.name(...)`. */
export function methodCall(node: Node): { receiver: Node; name?: string; args: Node[] } | undefined {
  if (node.type !== 'CallExpression') return undefined;
  const callee = unwrap(node.callee);
  if (callee.type !== 'MemberExpression') return undefined;
  return { receiver: callee.object, name: nameOf(callee), args: node.arguments };
}

/** The call that has `node` as an argument. */
export function callTaking(node: Node): Call | undefined {
  const { parent } = outermost(node);
  return parent && isCall(parent) && !contains(parent.callee, node) ? parent : undefined;
}

/** The block at whose end `using` disposes of the value of `node`. */
export function disposingBlock(node: Node): Node | undefined {
  const { parent } = outermost(node);
  if (parent?.type !== 'VariableDeclarator') return undefined;
  return parent.parent.kind.endsWith('using') ? parent.parent.parent : undefined;
}

export function lineOf(node: Node): number {
  return node.loc.start.line;
}
