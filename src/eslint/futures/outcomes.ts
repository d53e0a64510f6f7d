// The ways in which a wait can end, as far as they matter to one pin or stream.
import { contains, unwrap, type Node } from '../analysis/ast.js';
import { split, type Facts } from '../analysis/facts.js';
import type { Frame } from '../analysis/frame.js';
import { entriesOf, valueAt, valueOf, type Entry } from '../analysis/values.js';
import { API, apiName, madeBy, MEMBERS, TIMEOUT_CODE } from '../known/api.js';
import type { Subject } from './subjects.js';

export interface Outcome {
  /** What the wait did for the subject. */
  readonly effect: 'none' | 'polled' | 'finished';
  readonly facts: Facts;
  readonly throws?: boolean;
  /** The values that properties of the result, or of the error, may have. */
  readonly result?: Readonly<Record<string, unknown[]>>;
}

/** Stands for the key of an arm that was spread or computed. */
const OTHER_KEY = 'another arm';

export function outcomesOf(wrapper: Node, frame: Frame, facts: Facts, subject: Subject): Outcome[] {
  const node = unwrap(wrapper);
  const within = (inner: Node, known: Facts | undefined): Outcome[] =>
    known ? outcomesOf(inner, frame, known, subject) : [];
  const endings = (effect: Outcome['effect']): Outcome[] => [
    { effect, facts },
    { effect, facts, throws: true },
  ];

  if (node.type === 'ConditionalExpression' || node.type === 'LogicalExpression') {
    const [passes, fails] = split(node.type === 'ConditionalExpression' ? node.test : node.left, facts, frame);
    const disabled = (known: Facts | undefined): Outcome[] => (known ? [{ effect: 'none', facts: known }] : []);
    if (node.type === 'ConditionalExpression')
      return [...within(node.consequent, passes), ...within(node.alternate, fails)];
    if (node.operator === '&&') return [...within(node.right, passes), ...disabled(fails)];
    return [...within(node.left, passes), ...within(node.right, fails)];
  }
  if (subject.useAt(node, frame)?.path.length === 0) return endings('finished');
  if (subject.methodAt(node, frame) === MEMBERS.next) {
    return [
      { effect: 'polled', facts, result: { done: [false] } },
      { effect: 'polled', facts, throws: true },
      { effect: 'finished', facts, result: { done: [false, true] } },
    ];
  }
  if (node.type !== 'CallExpression') return endings('none');

  const name = apiName(valueOf(node.callee, frame));
  const [first, second] = node.arguments;
  if (name === API.timeout && second) {
    const inner = within(second, facts);
    return [
      ...inner,
      ...inner.map((outcome) => ({ ...cutShort(outcome), throws: true, result: { code: [TIMEOUT_CODE] } })),
    ];
  }
  if (!first || !(name === API.select || name === API.forEach || API.joins.includes(name))) return endings('none');

  const members = entriesOf(valueOf(first, frame)) ?? [{ node: first, frame }];
  for (const member of members) {
    const inner = contains(first, member.node) && subject.isMentionedIn(member.node) ? within(member.node, facts) : [];
    if (inner.every(({ effect }) => effect === 'none')) continue;
    const others = members.filter((other) => other !== member);
    if (name === API.select) return selectOutcomes(member, inner, others);
    const failures = name === API.tryJoin && others.some(mayFail) ? inner.map(cutShort) : [];
    return [
      ...inner.map((outcome) => ({ ...outcome, result: undefined })),
      ...failures.map((outcome) => ({ ...outcome, throws: true })),
    ];
  }
  const result =
    name === API.select && members.every((arm) => arm.name) ? { key: keysOf(enabled(members, facts)) } : undefined;
  return [
    { effect: 'none', facts, result },
    { effect: 'none', facts, throws: true },
  ];
}

function enabled(arms: Entry[], facts: Facts): Entry[] {
  return arms.filter(({ node, frame }) => split(node, facts, frame)[0]);
}

function keysOf(arms: Entry[]): unknown[] {
  return arms.map(({ name }) => name ?? OTHER_KEY);
}

/** The same wait, ended by something else. */
function cutShort({ effect, facts }: Outcome): Outcome {
  return { effect: effect === 'none' ? 'none' : 'polled', facts };
}

function mayFail(member: Entry): boolean {
  return !API.timers.includes(madeBy(valueAt(member)));
}

function selectOutcomes(arm: Entry, inner: Outcome[], others: Entry[]): Outcome[] {
  const keyed = (key: unknown[], { result = {} }: Partial<Outcome> = {}): Outcome['result'] => ({
    ...Object.fromEntries(Object.entries(result).map(([name, possible]) => [`value.${name}`, possible])),
    key,
  });
  // A loss is merged with a win that leaves a stream unfinished, and must not blur what is known of that win's value.
  const unfinished = inner.find(({ effect, throws }) => effect === 'polled' && !throws);
  return inner.flatMap((outcome) => {
    if (outcome.throws) return outcome.effect === 'none' ? [] : outcome;
    const rivals = enabled(others, outcome.facts);

    return [
      ...(outcome.effect === 'none' ? [] : [{ ...outcome, result: keyed([arm.name], outcome) }]),
      ...(rivals.length > 0 ? [{ ...cutShort(outcome), result: keyed(keysOf(rivals), unfinished) }] : []),
      ...(rivals.some(mayFail) ? [{ ...cutShort(outcome), throws: true }] : []),
    ];
  });
}
