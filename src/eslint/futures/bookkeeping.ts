// A function may know that a future has finished in a way that the facts cannot hold: by a counter, a set of
// pending keys, or a predicate on the winner. A test on such a record might mean "all done", so the analysis stops.
import { callTaking, contains, methodCall, unwrap, type Node, type Variable } from '../analysis/ast.js';
import type { Frame, Site } from '../analysis/frame.js';
import { flowFrom } from '../analysis/uses.js';

const MUTATING = /^(add|delete|set|clear|push|pop|shift|unshift|splice)$/;

export class Bookkeeping {
  /** Variables that change, other than by plain assignment, once the future is over. */
  readonly #records = new Set<Variable>();
  /** Loops that go on once the future is over, and the places where a winner is given to other code. */
  readonly #nodes = new Set<Node>();
  readonly #polls = new Set<Node>();

  get isEmpty(): boolean {
    return this.#records.size === 0 && this.#nodes.size === 0;
  }

  /** Called for each node that runs after the future is over. */
  note(node: Node, { file }: Frame): void {
    const loop = node.parent;
    const isLoopBody = loop?.type === 'ForOfStatement' && loop.body === node;
    if (isLoopBody && [...this.#polls].some((poll) => contains(loop, poll))) this.#nodes.add(loop);
    const changed = changedBy(node, file.sourceCode.getText.bind(file.sourceCode));
    const variable = changed && file.variableOf(rootOf(changed));
    if (variable) this.#records.add(variable);
  }

  notePoll(poll: Site): void {
    if (this.#polls.has(poll.node)) return;
    this.#polls.add(poll.node);
    for (const { node, path } of flowFrom(poll).uses) {
      const isConsulted = callTaking(node) || node.parent?.type === 'MemberExpression';
      if (isConsulted && /^(key|done|)$/.test(path.join())) this.#nodes.add(node);
    }
  }

  /** Whether a test, or the end of a `for...of` loop, may depend on the future being over. */
  decides(test: Node): boolean {
    if (test.type === 'ForOfStatement') return this.#nodes.has(test);
    const mentions = [...this.#records].flatMap(({ references }) =>
      references.map(({ identifier }): Node => identifier),
    );
    return [...mentions, ...this.#nodes].some((node) => contains(test, node));
  }
}

function changedBy(node: Node, textOf: (node: Node) => string): Node | undefined {
  if (node.type === 'UpdateExpression') return node.argument;
  if (node.type === 'UnaryExpression' && node.operator === 'delete') return node.argument;
  if (node.type === 'AssignmentExpression') {
    const isComputed = node.left.type === 'MemberExpression' && node.left.computed;
    const isDerived =
      node.operator !== '=' ||
      textOf(node.right)
        .split(/[^\w$]+/)
        .includes(textOf(node.left));
    return isComputed || isDerived ? node.left : undefined;
  }
  const call = methodCall(node);
  return call && MUTATING.test(call.name ?? '') ? call.receiver : undefined;
}

function rootOf(wrapper: Node): Node {
  const node = unwrap(wrapper);
  return node.type === 'MemberExpression' ? rootOf(node.object) : node;
}
