// What the edges of a code path mean: ESLint says where control can go, but not when.
import { ancestors, isLoop, unwrap, type Node } from './ast.js';
import type { Step } from './code-paths.js';
import { split, splitOnEquality, type Facts, type Split } from './facts.js';
import type { Frame } from './frame.js';

/** The facts on each side of the branch that `node` decides, if it decides one. */
export function outcomesOfTest(node: Node, facts: Facts, frame: Frame): Split | undefined {
  const parent = node.parent!;
  if (parent.type === 'SwitchCase' && parent.test === node) {
    return splitOnEquality(parent.parent.discriminant, node, facts, frame) ?? [facts, facts];
  }
  const isTest = 'test' in parent ? parent.test === node : parent.type === 'LogicalExpression' && parent.left === node;
  if (!isTest) return undefined;
  const outcomes = split(lastOperand(node), facts, frame);
  // What ends `while (!this.stopped)` is a change that we do not see.
  const mayChangeUnseen = isLoop(parent) && outcomes.every(Boolean) && !isFlag(node);
  return mayChangeUnseen ? [facts, facts] : outcomes;
}

/** Paths on which `a` decides `a && b` have already branched off. */
function lastOperand(test: Node): Node {
  return test.type === 'LogicalExpression' ? lastOperand(test.right) : test;
}

function isFlag(test: Node): boolean {
  const node = unwrap(test);
  return node.type === 'UnaryExpression' ? isFlag(node.argument) : node.type === 'Identifier';
}

/** Whether `next` is where control goes when `test` passes. */
export function passes(test: Node, next: Step): boolean {
  const parent = test.parent!;
  if (parent.type === 'LogicalExpression') return (next.node === parent.right) === (parent.operator === '&&');
  if (parent.type === 'SwitchCase') return next.node === (parent.consequent[0] ?? parent);
  return next.node === ('consequent' in parent ? parent.consequent : 'body' in parent && parent.body);
}

/** The statement that a `break` or `continue` belongs to. */
export function targetOf(jump: Node): Node | undefined {
  const label = 'label' in jump ? jump.label?.name : undefined;
  return [...ancestors(jump)].find((node) => {
    if (label) return node.type === 'LabeledStatement' && node.label.name === label;
    return isLoop(node) || (node.type === 'SwitchStatement' && jump.type === 'BreakStatement');
  });
}
