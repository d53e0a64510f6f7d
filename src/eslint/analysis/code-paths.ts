// Turns ESLint's code paths, whose segments hold no nodes, into a graph of steps that do.
import type { Rule } from 'eslint';
import { isFunction, type Node, type NodeOf, type NodeType } from './ast.js';
import { memo } from './memo.js';

/** The moment just before, or just after, a node is evaluated. */
export interface Step {
  readonly node: Node;
  readonly isAfter: boolean;
  /** Position in the source. Working in this order lets branches meet before the analysis moves on. */
  readonly order: number;
  readonly next: Step[];
}

type Segment = Rule.CodePathSegment;

export class CodePath {
  readonly before: Map<Node, Step> = new Map();
  readonly after: Map<Node, Step> = new Map();
  /** There are two at once in a `finally` block, which ESLint copies for the paths that leave. */
  readonly current = new Set<Segment>();
  readonly #steps = new Map<Segment, Step[]>();

  record(node: Node, isAfter: boolean): void {
    if (this.current.size === 0) return;
    const step = { node, isAfter, order: this.before.size + this.after.size, next: [] };
    (isAfter ? this.after : this.before).set(node, step);
    for (const segment of this.current) memo(this.#steps, segment, () => []).push(step);
  }

  link(): this {
    for (const [segment, steps] of this.#steps) {
      steps.forEach((step, index) => {
        const following = steps[index + 1];
        for (const target of following ? [following] : this.#firstStepsAfter(segment)) {
          if (!step.next.includes(target) && isOrdinaryEdge(step, target)) step.next.push(target);
        }
      });
    }
    this.#steps.clear();
    return this;
  }

  #firstStepsAfter(segment: Segment): Step[] {
    const found = [];
    const segments = new Set(segment.nextSegments);
    for (const next of segments) {
      const first = this.#steps.get(next)?.[0];
      if (first) found.push(first);
      else for (const further of next.nextSegments) segments.add(further);
    }
    return found;
  }
}

/**
 * ESLint lets only the first node of a `try` block throw, and takes a `break` past a `finally`, so the simulation
 * finds its own way into `catch` and `finally`. An optional chain counts as evaluated: `guard?.release()` is
 * skipped only when there is no guard.
 */
function isOrdinaryEdge(from: Step, { node, isAfter }: Step): boolean {
  if (isAfter) return node.type !== 'ChainExpression' || from.node === node.expression;
  return node.parent?.type !== 'TryStatement' || node.parent.block === node;
}

/** Collects the code path of each function of a file, and its nodes by type. */
export class Recorder {
  readonly #paths = new Map<Node, CodePath>();
  readonly #nodes = new Map<string, Node[]>();
  readonly #open: CodePath[] = [];

  readonly listeners = {
    onCodePathStart: (path: Rule.CodePath, node: Node) => {
      this.#open.push(new CodePath());
      if (path.origin === 'function' || path.origin === 'program') this.#paths.set(node, this.#open.at(-1)!);
    },
    onCodePathEnd: (_path: Rule.CodePath, node: Node) => {
      this.#open.pop();
      // For the code around it, making a closure is one step.
      if (isFunction(node)) this.#open.at(-1)?.record(node, false);
      if (isFunction(node)) this.#open.at(-1)?.record(node, true);
    },
    onCodePathSegmentStart: (segment: Segment) => void this.#open.at(-1)?.current.add(segment),
    onCodePathSegmentEnd: (segment: Segment) => void this.#open.at(-1)?.current.delete(segment),
    '*': (node: Node) => {
      memo(this.#nodes, node.type, () => []).push(node);
      this.#open.at(-1)?.record(node, false);
    },
    '*:exit': (node: Node) => this.#open.at(-1)?.record(node, true),
  };

  pathOf(node: Node): CodePath | undefined {
    return this.#paths.get(node)?.link();
  }

  nodes<Type extends NodeType>(type: Type): NodeOf<Type>[] {
    return (this.#nodes.get(type) ?? []) as NodeOf<Type>[];
  }
}
