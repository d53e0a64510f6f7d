// Finds the waits at which a pin or stream has been polled, is not over, and is not being polled.
import {
  callTaking,
  contains,
  isAwaitedLoopSource,
  methodCall,
  operandOfWait,
  unwrap,
  type Node,
  type Variable,
} from '../analysis/ast.js';
import { copy, factsOnEntry, forget, learn, placeOf, THROWN, TRUTHY, type Facts } from '../analysis/facts.js';
import type { Frame, Site } from '../analysis/frame.js';
import { memo } from '../analysis/memo.js';
import { returnPlace, simulate, type Exit, type State } from '../analysis/simulate.js';
import { flowFrom } from '../analysis/uses.js';
import { calledFrame, invoke, returnsOf, valueOf } from '../analysis/values.js';
import { API, apiName, MEMBERS, PIN_STATES } from '../known/api.js';
import { outcomesOf } from './outcomes.js';
import { helperRunAt, type Subject } from './subjects.js';

/**
 * - `absent`: not made yet, or beyond our sight.
 * - `fresh`: never polled, so it holds nothing.
 * - `active`: polled, and may hold a lock or a place in a queue.
 * - `over`: finished or dropped. A stream starts again when it is given more.
 * - `orphaned`: active, and its variable now names something else.
 */
type Status = 'absent' | 'fresh' | 'active' | 'over' | 'orphaned';

export function neglectfulWaits(subject: Subject): Set<Node> {
  const bookkeeping = new Bookkeeping();
  // The first run also learns how the function counts what has finished, which the second needs from the start.
  const waits = new Search(subject, bookkeeping).run();
  return waits.size > 0 && !bookkeeping.isEmpty ? new Search(subject, bookkeeping).run() : waits;
}

class Search {
  readonly #waits = new Set<Node>();

  constructor(
    readonly subject: Subject,
    readonly bookkeeping: Bookkeeping,
  ) {}

  run(): Set<Node> {
    if (!this.subject.isLost) this.#simulate(this.subject.root, { status: 'absent', facts: new Map() });
    return this.#waits;
  }

  #simulate(frame: Frame, start: State<Status>): Exit<Status>[] {
    return simulate(frame, start, {
      after: (node, state) => this.#after(node, frame, state),
      leave: (block, status) => (this.subject.scopes.has(block) && status !== 'absent' ? 'over' : status),
      guess: (test, status) => (status === 'active' && this.bookkeeping.decides(test) ? 'absent' : status),
    });
  }

  #after(node: Node, frame: Frame, state: State<Status>): State<Status>[] | undefined {
    const { subject } = this;
    const { status, facts } = state;
    const become = (next: Status): State<Status>[] => [{ status: next, facts }];
    const replaced = status === 'active' || status === 'orphaned' ? 'orphaned' : undefined;
    if (status === 'over') this.bookkeeping.note(node, frame);

    if (subject.escapes.has(node)) return become('absent');
    if (node === subject.creation.node && frame === subject.creation.frame) {
      const made = { status: replaced ?? 'fresh', facts: learn(facts, placeOf(node, frame), [TRUTHY]) } as const;
      return isAwaitedLoopSource(node) ? this.#loopOver(node, frame, made) : [made];
    }
    if (isAwaitedLoopSource(node)) return this.#loopOver(node, frame, state);

    switch (node.type) {
      case 'YieldExpression':
      case 'AwaitExpression':
        return this.#wait(node, frame, state);
      case 'CallExpression':
        return this.#call(node, frame, state);
      case 'MemberExpression':
        return [{ status, facts: this.#inspected(node, frame, state) }];
      case 'AssignmentExpression':
        if (!this.#isOverwritten(node.left, frame)) return undefined;
        return become((subject.targets.length === 1 && replaced) || 'absent');
      case 'ForOfStatement':
        // Leaving `for await` disposes of its stream.
        if (node.await && subject.useAt(node.right, frame)) return become('absent');
        return status === 'active' && this.bookkeeping.decides(node) ? become('absent') : undefined;
      default:
        return undefined;
    }
  }

  #isOverwritten(target: Node, { file }: Frame): boolean {
    const { targets } = this.subject;
    const variable = file.variableOf(target);
    return (
      variable !== undefined &&
      !targets.includes(target) &&
      targets.some((other) => file.variableOf(other) === variable)
    );
  }

  #loopOver(source: Node, frame: Frame, state: State<Status>): State<Status>[] {
    if (this.subject.useAt(source, frame)?.path.length === 0 && state.status !== 'absent')
      return [{ ...state, status: 'active' }];
    return [this.#neglected(source, state)];
  }

  #neglected(wait: Node, state: State<Status>): State<Status> {
    if (state.status === 'active' || state.status === 'orphaned') this.#waits.add(wait);
    return state.status === 'orphaned' ? { ...state, status: 'absent' } : state;
  }

  #call(node: Node, frame: Frame, state: State<Status>): State<Status>[] | undefined {
    const method = this.subject.methodAt(node, frame);
    if (method && MEMBERS.drop.includes(method)) {
      return state.status === 'absent' || state.status === 'orphaned' ? undefined : [{ ...state, status: 'over' }];
    }
    const helper = helperRunAt({ node, frame });
    return helper && !helper.isGenerator ? this.#runHelper(helper, node, frame, state) : undefined;
  }

  #runHelper(helper: Frame, node: Node, frame: Frame, { status, facts }: State<Status>): State<Status>[] | undefined {
    if (!this.subject.concerns(helper)) return undefined;
    if (frame.isInside(helper.owner)) return [{ status: 'absent', facts }];
    const result = returnPlace(helper);
    return this.#simulate(helper, { status, facts: factsOnEntry(helper, facts) }).map((exit) => ({
      status: exit.status,
      facts: forget(copy(exit.facts, result, placeOf(node, frame)!), result),
      abrupt: exit.kind === 'throw' ? 'throw' : undefined,
    }));
  }

  #wait(node: Node, frame: Frame, state: State<Status>): State<Status>[] | undefined {
    const operand = operandOfWait(node);
    if (!operand) return undefined;
    const helper = node.type === 'YieldExpression' ? helperRunAt({ node: unwrap(operand), frame }) : undefined;
    const followed = helper && helper.isGenerator && this.#runHelper(helper, node, frame, state);
    if (followed) return followed;
    if (helper && !mayWait(helper)) return undefined;

    const isPollable = state.status !== 'absent' && state.status !== 'orphaned';
    return outcomesOf(operand, frame, state.facts, this.subject).map(({ effect, facts, throws, result = {} }) => {
      const place = throws ? THROWN : placeOf(node, frame);
      const known = Object.entries(result).reduce(
        (all, [name, values]) => learn(all, `${place}.${name}`, values),
        forget(facts, THROWN),
      );
      const next = { status: state.status, facts: known, abrupt: throws ? 'throw' : undefined } as const;
      if (effect === 'none' || !isPollable) return this.#neglected(node, next);
      this.bookkeeping.notePoll({ node, frame });
      this.#checkLoopBody(unwrap(operand), frame);
      const staysOver = state.status === 'over' && !this.subject.isStream;
      return { ...next, status: effect === 'finished' || staysOver ? 'over' : 'active' };
    });
  }

  /** `forEachThenTry(stream, body)` is a draining loop. */
  #checkLoopBody(node: Node, frame: Frame): void {
    if (node.type !== 'CallExpression' || apiName(valueOf(node.callee, frame)) !== API.forEach) return;
    const [source, callback] = node.arguments;
    if (!source || !callback || !this.subject.useAt(source, frame) || callTaking(source) !== node) return;
    const body = invoke(valueOf(callback, frame), { node, frame });
    if (body && mayWait(body)) this.#waits.add(callback);
  }

  /** Tells the facts what `pin.state` and `stream.size` are. */
  #inspected(node: Node, frame: Frame, { status, facts }: State<Status>): Facts {
    const name = this.subject.useAt(node, frame)?.path.join('.');
    const place = name && placeOf(node, frame);
    if (!place) return facts;
    const fresh = forget(facts, place);
    if (status === 'absent' || status === 'orphaned') return fresh;
    if (name === MEMBERS.state) return learn(fresh, place, PIN_STATES[status]);
    if (name !== MEMBERS.size || status !== 'active') return fresh;
    return [place, `${place}.> 0`, `${place}.>= 1`].reduce((known, test) => learn(known, test, [TRUTHY]), fresh);
  }
}

const waiting = new WeakMap<Node, boolean>();

/** Whether the future that a function is, or returns, has a wait in it. */
function mayWait(frame: Frame): boolean {
  const { owner, file } = frame;
  const futures = frame.isGenerator
    ? file.nodesIn(owner, 'YieldExpression').flatMap((node) => operandOfWait(node) ?? [])
    : returnsOf(frame);
  const waits = (future: Node): boolean => {
    const helper = calledFrame({ node: unwrap(future), frame });
    return !helper || mayWait(helper);
  };
  return memo(waiting, owner, () => futures.some(waits), true);
}

const MUTATING = /^(add|delete|set|clear|push|pop|shift|unshift|splice)$/;

/**
 * A function may know that a future has finished in a way that the facts cannot hold: by a counter, a set of
 * pending keys, or a predicate on the winner. A test on such a record might mean "all done", so the analysis stops.
 */
class Bookkeeping {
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
