// Follows one object through every path of a function, to a fixed point.
//
// Paths on which the object has the same status are merged, and keep the facts that they share. So a flag stays
// known exactly when it goes with the status, and the work grows with the size of the function, not with the
// number of its paths. Das, Lerner and Seigle call this property simulation.
import { ancestors, isLoop, isReturned, unwrap, type Node } from './ast.js';
import type { CodePath, Step } from './code-paths.js';
import {
  bind,
  factsAfter,
  forget,
  merge,
  split,
  splitOnEquality,
  store,
  THROWN,
  type Facts,
  type Split,
} from './facts.js';
import type { Frame } from './frame.js';
import { idOf, memo } from './memo.js';

export interface State<Status> {
  readonly status: Status;
  readonly facts: Facts;
  /** Set on a state that leaves the current node by an error, or because its generator is closed. */
  readonly abrupt?: 'throw' | 'return';
}

export interface Machine<Status> {
  /** The states after `node` has been evaluated, or nothing if it changes nothing. No state ends the path. */
  after(node: Node, state: State<Status>): State<Status>[] | undefined;
  /** The status after `block` has been left, in whatever way. */
  leave?(block: Node, status: Status): Status;
  /** The status after a test whose result the facts do not tell. Going round a loop again is no guess. */
  guess?(test: Node, status: Status): Status;
}

interface Completion {
  readonly kind: 'throw' | 'return' | 'jump';
  /** The statement or expression that caused it, or the function itself if its end was reached. */
  readonly cause: Node;
}

export interface Exit<Status> extends State<Status>, Completion {}

/** The completions that wait for `finally` blocks to end, outermost first. */
type Suspended = readonly (Completion & { readonly statement: Node })[];

interface Visit<Status> {
  readonly step: Step;
  readonly status: Status;
  readonly suspended: Suspended;
  facts: Facts;
}

/** The place of the value that a function returns. */
export function returnPlace(frame: Frame): string {
  return String(idOf(frame));
}

/** Runs the function of `frame` from `state`, and returns the ways in which it can end. */
export function simulate<Status extends string>(
  frame: Frame,
  state: State<Status>,
  machine: Machine<Status>,
): Exit<Status>[] {
  const path = frame.file.recorder.pathOf(frame.owner);
  return path ? new Simulation(frame, path, machine).run(state) : [];
}

class Simulation<Status extends string> {
  readonly #visits = new Map<Step, Map<string, Visit<Status>>>();
  readonly #queue = new Set<Visit<Status>>();
  readonly #exits = new Map<string, Exit<Status>>();

  constructor(
    readonly frame: Frame,
    readonly path: CodePath,
    readonly machine: Machine<Status>,
  ) {}

  run(state: State<Status>): Exit<Status>[] {
    this.#go(this.path.before.get(this.frame.owner), state, []);
    while (this.#queue.size > 0) {
      let first: Visit<Status> | undefined;
      for (const visit of this.#queue) if (!first || visit.step.order < first.step.order) first = visit;
      this.#queue.delete(first!);
      this.#take(first!);
    }
    return [...this.#exits.values()];
  }

  /** Facts are kept, and merged, only where states can meet. `mayMeet` is for meetings that the graph does not show. */
  #go(step: Step | undefined, { status, facts }: State<Status>, suspended: Suspended, mayMeet = true): void {
    if (!step) return;
    if (!mayMeet && step.entries === 1) return void this.#queue.add({ step, status, suspended, facts });
    const visits = memo(this.#visits, step, () => new Map<string, Visit<Status>>());
    const key = suspended.reduce(
      (text, { kind, cause }) => `${text} ${kind === 'jump' ? idOf(cause) : kind}`,
      `${status}`,
    );
    const visit = visits.get(key) ?? { step, status, suspended, facts };
    const merged = merge(visit.facts, facts);
    if (visits.has(key) && merged === visit.facts) return;
    visit.facts = merged;
    visits.set(key, visit);
    this.#queue.add(visit);
  }

  #take({ step, status, facts, suspended }: Visit<Status>): void {
    if (!step.isAfter) return step.next.forEach((next) => this.#go(next, { status, facts }, suspended, false));
    const { node } = step;
    if (node === this.frame.owner) return this.#exit({ kind: 'return', cause: node }, { status, facts });
    const state: State<Status> = { status, facts: factsAfter(node, facts, this.frame) };
    const states = this.machine.after(node, state) ?? [state];
    for (const next of states) {
      if (next.abrupt) this.#unwind(node, { kind: next.abrupt, cause: node }, next, suspended);
      else this.#continue(step, next, suspended, states.length > 1);
    }
  }

  #continue(step: Step, { status, facts }: State<Status>, suspended: Suspended, mayMeet: boolean): void {
    const { node } = step;
    const { parent } = node;
    if (isReturned(node)) facts = store({ node, frame: this.frame }, returnPlace(this.frame), facts);
    if (node.type === 'ThrowStatement') facts = store({ node: node.argument, frame: this.frame }, THROWN, facts);
    const state = { status: this.#leave(node, status), facts };

    const kind = ABRUPT[node.type];
    if (kind) return this.#unwind(node, { kind, cause: node }, state, suspended);
    if (parent?.type === 'TryStatement') {
      if (parent.finalizer && parent.finalizer !== node) {
        return this.#go(this.path.before.get(parent.finalizer), state, suspended);
      }
      const resumed = suspended.at(-1);
      if (resumed?.statement === parent) return this.#unwind(parent, resumed, state, suspended.slice(0, -1));
      return this.#go(this.path.after.get(parent), state, suspended);
    }

    const outcomes = step.next.length > 1 ? outcomesOfTest(node, facts, this.frame) : undefined;
    const guessed = (outcomes?.every(Boolean) && this.machine.guess?.(node, status)) || state.status;
    for (const next of step.next) {
      const hasPassed = outcomes && passes(node, next);
      const known = outcomes ? outcomes[hasPassed ? 0 : 1] : facts;
      const staysInLoop = hasPassed && isLoop(parent!);
      if (known) this.#go(next, { status: staysInLoop ? status : guessed, facts: known }, suspended, mayMeet);
    }
  }

  #leave(node: Node, status: Status): Status {
    return node.type === 'BlockStatement' ? (this.machine.leave?.(node, status) ?? status) : status;
  }

  /** Carries a `throw`, `return`, `break` or `continue` outwards, through `finally` blocks and `using` scopes. */
  #unwind(from: Node, completion: Completion, { status, facts }: State<Status>, suspended: Suspended): void {
    const end = completion.kind === 'jump' ? targetOf(completion.cause) : this.frame.owner;
    for (let child = from; child !== end && child.parent; child = child.parent) {
      const statement = child.parent;
      status = this.#leave(statement, status);
      if (statement.type !== 'TryStatement') continue;
      const { handler, finalizer } = statement;
      if (child === finalizer) {
        suspended = suspended.filter((waiting) => waiting.statement !== statement);
      } else if (handler && child !== handler && completion.kind === 'throw') {
        const caught = forget(handler.param ? bind(handler.param, THROWN, facts, this.frame) : facts, THROWN);
        return this.#go(this.path.before.get(handler), { status, facts: caught }, suspended);
      } else if (finalizer) {
        const waiting = [...suspended, { ...completion, statement }];
        return this.#go(this.path.before.get(finalizer), { status, facts }, waiting);
      }
    }
    if (completion.kind !== 'jump') return this.#exit(completion, { status, facts });
    for (const next of this.path.after.get(completion.cause)?.next ?? []) this.#go(next, { status, facts }, suspended);
  }

  #exit({ kind, cause }: Completion, { status, facts }: State<Status>): void {
    const key = `${status} ${kind} ${idOf(cause)}`;
    this.#exits.set(key, { kind, cause, status, facts: merge(this.#exits.get(key)?.facts ?? facts, facts) });
  }
}

const ABRUPT: Partial<Record<string, Completion['kind']>> = {
  ThrowStatement: 'throw',
  ReturnStatement: 'return',
  BreakStatement: 'jump',
  ContinueStatement: 'jump',
};

// What the edges of a code path mean: ESLint says where control can go, but not when.

/** The facts on each side of the branch that `node` decides, if it decides one. */
function outcomesOfTest(node: Node, facts: Facts, frame: Frame): Split | undefined {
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
function passes(test: Node, next: Step): boolean {
  const parent = test.parent!;
  if (parent.type === 'LogicalExpression') return (next.node === parent.right) === (parent.operator === '&&');
  if (parent.type === 'SwitchCase') return next.node === (parent.consequent[0] ?? parent);
  return next.node === ('consequent' in parent ? parent.consequent : 'body' in parent && parent.body);
}

/** The statement that a `break` or `continue` belongs to. */
function targetOf(jump: Node): Node | undefined {
  const label = 'label' in jump ? jump.label?.name : undefined;
  return [...ancestors(jump)].find((node) => {
    if (label) return node.type === 'LabeledStatement' && node.label.name === label;
    return isLoop(node) || (node.type === 'SwitchStatement' && jump.type === 'BreakStatement');
  });
}
