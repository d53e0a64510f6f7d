// The pins and streams of a function, and everything that is done with each.
import {
  callTaking,
  contains,
  disposingBlock,
  isAwaitedLoopSource,
  methodCall,
  operandOfWait,
  outermost,
  type Call,
  type Node,
} from '../analysis/ast.js';
import type { Frame, Site } from '../analysis/frame.js';
import { memo } from '../analysis/memo.js';
import { callOf, flowFrom, isOnlyLookedAt, type Use } from '../analysis/uses.js';
import { calledFrame, entriesOf, invoke, returnedBy, valueAt, valueOf, type Value } from '../analysis/values.js';
import { API, apiName, madeBy, MEMBERS } from '../known/api.js';
import { Arguments } from '../known/resource-type.js';

/** How many calls deep a helper's pins are followed back into its caller. */
const MAX_HELPER_DEPTH = 2;

/** The calls that make a pin or a stream in `frame`, or in the helpers that it runs. */
export function creationsIn(frame: Frame, depth = 0): Site<Call>[] {
  return frame.file.nodesIn(frame.owner, 'CallExpression').flatMap((node) => {
    const name = apiName(valueOf(node.callee, frame));
    if (name === API.pin || API.streams.includes(name)) return { node, frame };
    const helper = depth < MAX_HELPER_DEPTH && helperRunAt({ node, frame });
    return helper && !frame.isInside(helper.owner) ? creationsIn(helper, depth + 1) : [];
  });
}

/** The function of this file that a call runs to its end, in the caller's task: a plain one, or one under `yield*`. */
export function helperRunAt(site: Site): Frame | undefined {
  const frame = calledFrame(site);
  if (!frame || frame.isAsync) return undefined;
  return !frame.isGenerator || outermost(site.node).parent?.type === 'YieldExpression' ? frame : undefined;
}

/** The `select`, `timeout` or join that takes `node` as one of its futures. */
function combinatorTaking(site: Site): Call | undefined {
  let node = outermost(site.node);
  const isChoice = (parent: Node): boolean =>
    parent.type === 'ConditionalExpression' || parent.type === 'LogicalExpression';
  while (isChoice(node.parent!)) node = outermost(node.parent!);
  const { parent } = node;
  const list = parent?.type === 'Property' ? parent.parent : parent?.type === 'ArrayExpression' ? parent : node;
  const call = callTaking(list);
  const name = apiName(call && valueOf(call.callee, site.frame));
  if (name === API.timeout) return list === node ? call : undefined;
  if (name === API.select)
    return list.type === 'ObjectExpression' && parent && 'computed' in parent && !parent.computed ? call : undefined;
  return API.joins.includes(name) || name === API.forEach ? call : undefined;
}

function isPolledInPlace({ node, frame }: Site): boolean {
  const { parent } = outermost(node);
  if (parent?.type === 'YieldExpression' && operandOfWait(parent)) return true;
  const combinator = combinatorTaking({ node, frame });
  return combinator !== undefined && isPolledInPlace({ node: combinator, frame });
}

export class Subject {
  readonly isStream: boolean;
  /** The block at whose end `using` drops it. */
  readonly scopes: Set<Node | undefined>;
  /** The nodes after which it is beyond our sight. */
  readonly escapes: Set<Node> = new Set();
  readonly targets: Node[];
  readonly uses: Use[];
  readonly #carriers = new Map<Node, Use[]>();
  /** A closure has it, and could use it at any time. */
  isLost = false;

  constructor(
    readonly creation: Site<Call>,
    readonly root: Frame,
  ) {
    const { uses, carriers, targets } = flowFrom(creation, root);
    this.uses = uses;
    this.targets = targets;
    for (const carrier of carriers) memo(this.#carriers, carrier.node, () => []).push(carrier);
    this.isStream = madeBy(valueAt(creation)) !== API.pin;
    this.scopes = new Set(this.targets.map(disposingBlock));
    for (const use of this.uses) if (!isOnlyLookedAt(use)) this.#noteEscape(use);
  }

  /** Whether `node` is the subject, or which property of it. */
  useAt(node: Node, frame: Frame): Use | undefined {
    return this.#carriers.get(outermost(node))?.find((use) => use.frame === frame || !use.frame.activation.caller);
  }

  isMentionedIn(node: Node): boolean {
    return this.uses.some((use) => contains(node, use.node));
  }

  /** The method of the subject that `node` calls. */
  methodAt(node: Node, frame: Frame): string | undefined {
    return node.type === 'CallExpression' ? this.useAt(node.callee, frame)?.path.join('.') : undefined;
  }

  /** Whether running `helper` could make, poll or drop it. */
  concerns(helper: Frame): boolean {
    const isClosure = helper.closure === this.root || helper.closure === this.creation.frame;
    return (
      (isClosure && helper.closure.owner.type !== 'Program') ||
      [this.creation, ...this.uses].some((site) => helper.anchorOf(site))
    );
  }

  /** Whether it cannot keep anything from others: its futures are tasks, which run unpolled, or go one at a time. */
  isHarmless(harmlessMakers: readonly string[]): boolean {
    const { node, frame } = this.creation;
    const args = new Arguments(
      frame.file,
      node.arguments.map((argument) => valueOf(argument, frame)),
    );
    const isHarmless = (value: Value | undefined): boolean =>
      value !== undefined && harmlessMakers.includes(madeBy(value));
    if (!this.isStream) return isHarmless(args.at(0));
    if ((args.number(1) ?? args.number('1.limit')) === 1) return true;
    const pushes = this.uses.filter(({ path }) => path[0] === MEMBERS.push);
    const pushed = pushes.map((use) => callOf(use)?.arguments.map((argument) => valueOf(argument, use.frame))[0]);
    const members = [...(args.lacks(0) ? [] : membersOf(args.at(0))), ...pushed];
    return members.length > 0 && members.every(isHarmless);
  }

  #noteEscape(use: Use): void {
    let escape = this.#isUnderstood(use) ? undefined : (callTaking(use.node) ?? use.node);
    for (let frame: Frame | undefined = use.frame; frame && frame !== this.root;) {
      const { caller }: Frame['activation'] = frame.activation;
      if (caller && helperRunAt(caller) !== frame) escape = caller.node;
      if (!caller && !isOnlyRunInPlace(frame)) {
        escape = frame.owner;
        this.isLost ||= escape.type === 'FunctionDeclaration' || escape.range[0] < this.creation.node.range[0];
      }
      frame = caller ? caller.frame : frame.closure;
      this.isLost ||= frame === undefined;
    }
    if (escape) this.escapes.add(escape);
  }

  #isUnderstood(use: Use): boolean {
    const name = use.path.join('.');
    const call = callOf(use);
    if (name === '') return isPolledInPlace(use) || isAwaitedLoopSource(use.node);
    if (name === MEMBERS.next) return call !== undefined && isPolledInPlace({ ...use, node: call });
    if (name === MEMBERS.push || MEMBERS.drop.includes(name)) return call !== undefined;
    return [MEMBERS.size, MEMBERS.state, MEMBERS.name].includes(name);
  }
}

/** The elements of an array literal, or what the callback of a `map` returns. */
function membersOf(list: Value): (Value | undefined)[] {
  const mapper = list.kind === 'result' ? methodCall(list.node)?.args.at(-1) : undefined;
  const frame = list.kind === 'result' && mapper && invoke(valueOf(mapper, list.frame), list);
  return entriesOf(list)?.map(valueAt) ?? [frame ? returnedBy(frame) : undefined];
}

/** Whether every mention of a closure is a call that `helperRunAt` accepts. */
function isOnlyRunInPlace({ owner, closure, file }: Frame): boolean {
  const { parent } = owner;
  const name =
    owner.type === 'FunctionDeclaration' ? owner.id : parent?.type === 'VariableDeclarator' ? parent.id : undefined;
  const variable = name && file.variableOf(name);
  if (!closure || !variable) return false;
  return variable.references.every(({ identifier, init }) => {
    const site = closure.site(identifier);
    const call = callOf(site);
    return init || (call && site.frame === closure && !contains(owner, call) && helperRunAt({ ...site, node: call }));
  });
}
