// Where a value goes: the opposite direction to values.ts.
import { callTaking, contains, isReturned, nameOf, outermost, type Node, type NodeOf } from './ast.js';
import type { Frame, Site } from './frame.js';
import { memo } from './memo.js';
import { calledFrame, isCleared, writesOf } from './values.js';

/** An expression whose parent does something with the value, other than pass it on where we can follow. */
export interface Use extends Site {
  /** The properties that were taken on the way: `['release']` for `const { release } = client; release()`. */
  readonly path: readonly string[];
}

export interface Flow {
  readonly uses: Use[];
  /** Every expression that has the value, or a property of it, on the way to those uses. */
  readonly carriers: Use[];
  /** The identifiers that are given the value. */
  readonly targets: Node[];
}

/** Follows an expression or parameter through variables, properties and the helpers of this file. It stops at a return from `root`. */
export function flowFrom(start: Site, root: Frame = start.frame): Flow {
  const flow: Flow = { uses: [], carriers: [], targets: [] };
  const seen = new Map<Frame, Set<Node>>();

  function follow({ node: inner, frame }: Site, path: readonly string[]): void {
    const node = outermost(inner);
    const visited = memo(seen, frame, () => new Set());
    if (visited.has(node)) return;
    visited.add(node);
    flow.carriers.push({ node, frame, path });
    if (!passOn(node, frame, path)) flow.uses.push({ node, frame, path });
  }

  function passOn(node: Node, frame: Frame, path: readonly string[]): boolean {
    const parent = node.parent!;
    const onward = (site: Site, further = path): true => (follow(site, further), true);
    const { caller } = frame.activation;
    if (isReturned(node)) {
      if (frame === root || !caller || calledFrame(caller) !== frame) return false;
      const { parent: wait } = outermost(caller.node);
      if (!frame.isGenerator) return onward(caller);
      return wait?.type === 'YieldExpression' && onward({ ...caller, node: wait });
    }

    switch (parent.type) {
      case 'VariableDeclarator':
        return bind(parent.id, frame, path);
      case 'AssignmentExpression':
        if (parent.right !== node || !bind(parent.left, frame, path)) return false;
        return parent.parent.type === 'ExpressionStatement' || onward({ node: parent, frame });
      case 'MemberExpression': {
        const name = parent.object === node ? nameOf(parent) : undefined;
        return name !== undefined && onward({ node: parent, frame }, [...path, name]);
      }
      case 'ConditionalExpression':
        return parent.test !== node && onward({ node: parent, frame });
      case 'LogicalExpression':
        return (parent.right === node || parent.operator !== '&&') && onward({ node: parent, frame });
    }
    const call = callTaking(node);
    const callee = call && calledFrame({ node: call, frame });
    if (!callee || frame.isInside(callee.owner)) return false;
    const index = (call.arguments as Node[]).indexOf(node);
    const param = callee.params[index];
    return param !== undefined && callee.activation.argument?.(index) !== undefined && bind(param, callee, path);
  }

  function bind(pattern: Node, frame: Frame, path: readonly string[]): boolean {
    if (pattern.type === 'AssignmentPattern') return bind(pattern.left, frame, path);
    if (pattern.type === 'ArrayPattern') {
      return pattern.elements.every((element, index) => !element || bind(element, frame, [...path, String(index)]));
    }
    if (pattern.type === 'ObjectPattern') {
      return pattern.properties.every((property) => {
        const name = nameOf(property);
        return name !== undefined && bind(property.value!, frame, [...path, name]);
      });
    }
    const variable = pattern.type === 'Identifier' ? frame.file.variableOf(pattern) : undefined;
    if (!variable || variable.defs.some(({ parent }) => parent?.parent?.type === 'ExportNamedDeclaration'))
      return false;
    // A second name for the value is followed only if it never names anything else.
    const isShared = writesOf(variable).some((write) => write !== pattern && !isCleared(write));
    if (isShared && path.length === 0 && flow.targets.length > 0) return false;
    flow.targets.push(pattern);
    for (const reference of variable.references) if (reference.isRead()) follow(frame.site(reference.identifier), path);
    return true;
  }

  if (!start.frame.params.includes(start.node)) follow(start, []);
  else if (!bind(start.node, start.frame, [])) flow.uses.push({ ...start, path: [] });
  return flow;
}

/** The call of `value.some.path(...)`, if the use is one. */
export function callOf({ node }: Site): NodeOf<'CallExpression'> | undefined {
  const { parent } = node;
  return parent?.type === 'CallExpression' && parent.callee === node ? parent : undefined;
}

/** Whether the value is only tested, printed or thrown away here, so that nothing else can come by it. */
export function isOnlyLookedAt({ node }: Site): boolean {
  const parent = node.parent!;
  if (/^(ExpressionStatement|UnaryExpression|BinaryExpression|TemplateLiteral|TSTypeQuery)$/.test(parent.type))
    return true;
  if (parent.type === 'LogicalExpression' || parent.type === 'SequenceExpression') return true;
  return 'test' in parent && parent.test !== null && contains(parent.test, node);
}
