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
  /** How many steps lead here. */
  entries: number;
}

type Segment = Rule.CodePathSegment;

/**
 * What ESLint's traversal of one function met, in order. A segment starts at its first mention and ends at its second,
 * and a node is entered and left likewise. Most functions are never analysed, so recording does no more than this.
 */
type Trail = (Node | Segment)[];

export class CodePath {
  readonly before: Map<Node, Step> = new Map();
  readonly after: Map<Node, Step> = new Map();
  readonly #steps = new Map<Segment, Step[]>();

  constructor(trail: Trail) {
    // There are two at once in a `finally` block, which ESLint copies for the paths that leave.
    const current = new Set<Segment>();
    const entered = new Set<Node>();
    trail.forEach((item, order) => {
      if (!('type' in item)) return current.delete(item) || current.add(item);
      const isAfter = entered.delete(item);
      if (!isAfter) entered.add(item);
      if (current.size === 0) return;
      const step = { node: item, isAfter, order, next: [], entries: 0 };
      (isAfter ? this.after : this.before).set(item, step);
      for (const segment of current) memo(this.#steps, segment, () => []).push(step);
    });
    for (const [segment, steps] of this.#steps) this.#link(segment, steps);
  }

  #link(segment: Segment, steps: Step[]): void {
    steps.forEach((step, index) => {
      const following = steps[index + 1];
      for (const target of following ? [following] : this.#firstStepsAfter(segment)) {
        if (step.next.includes(target) || !isOrdinaryEdge(step, target)) continue;
        step.next.push(target);
        target.entries++;
      }
    });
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
  readonly #trails = new Map<Node, Trail>();
  readonly #paths = new Map<Trail, CodePath>();
  readonly #nodes = new Map<string, Node[]>();
  readonly #outer: Trail[] = [];
  #trail: Trail = [];

  readonly #note = (item: Node | Segment): void => void this.#trail.push(item);

  readonly listeners = {
    onCodePathStart: (path: Rule.CodePath, node: Node) => {
      this.#outer.push(this.#trail);
      this.#trail = [];
      if (path.origin === 'function' || path.origin === 'program') this.#trails.set(node, this.#trail);
    },
    onCodePathEnd: (_path: Rule.CodePath, node: Node) => {
      this.#trail = this.#outer.pop()!;
      // The code around it passes over a closure, from just before it to just after.
      if (isFunction(node)) this.#trail.push(node, node);
    },
    onCodePathSegmentStart: this.#note,
    onCodePathSegmentEnd: this.#note,
    '*': (node: Node) => {
      if (!this.#nodes.get(node.type)?.push(node)) this.#nodes.set(node.type, [node]);
      this.#trail.push(node);
    },
    '*:exit': this.#note,
  };

  pathOf(node: Node): CodePath | undefined {
    const trail = this.#trails.get(node);
    return trail && memo(this.#paths, trail, () => new CodePath(trail));
  }

  nodes<Type extends NodeType>(type: Type): NodeOf<Type>[] {
    return (this.#nodes.get(type) ?? []) as NodeOf<Type>[];
  }
}
