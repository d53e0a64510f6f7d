// The rules about the arms of `select` and `timeout`.
import { ancestors, contains, isFunction, lineOf, outermost, unwrap, type Call, type Node } from '../analysis/ast.js';
import type { File } from '../analysis/file.js';
import type { Site } from '../analysis/frame.js';
import { flowFrom } from '../analysis/uses.js';
import { entriesOf, valueAt, valueOf } from '../analysis/values.js';
import { API, apiName, futureMethodOf, LOSSY_SEND, madeBy, OUR_MODULE } from '../known/api.js';
import { defineRule } from '../rule.js';

export interface Race extends Site<Call> {
  readonly name: string;
  /** The futures that lose if another finishes first. */
  readonly arms: Site[];
}

/** The `select` and `timeout` calls of a file, with the futures that they race. */
export function allRaces(file: File): Race[] {
  if (!file.imports.has(OUR_MODULE)) return [];
  return file.sites('CallExpression').flatMap(({ node, frame }) => {
    const name = apiName(valueOf(node.callee, frame));
    const [first, second] = node.arguments;
    if (name === API.timeout && second) return { node, frame, name, arms: choicesOf({ node: second, frame }) };
    const arms = name === API.select && first ? entriesOf(valueOf(first, frame)) : undefined;
    return arms && arms.length > 1 ? { node, frame, name, arms: arms.flatMap(choicesOf) } : [];
  });
}

/** What an arm such as `isReady && job` is when it is enabled. */
function choicesOf({ node: wrapper, frame }: Site): Site[] {
  const node = unwrap(wrapper);
  if (node.type === 'LogicalExpression') return choicesOf({ node: node.right, frame });
  if (node.type !== 'ConditionalExpression') return [{ node, frame }];
  return [node.consequent, node.alternate].flatMap((side) => choicesOf({ node: side, frame }));
}

export const noCancelUnsafeSend = defineRule({
  description: 'Disallow a send that loses its message if a select or timeout drops it',
  messages: {
    lossy:
      'If this `{{race}}` ends first, the send is dropped and its message is lost. Wait for `reserve()` here, and send through the permit.',
  },
  *check(file) {
    for (const { name, arms } of file.derive(allRaces)) {
      for (const arm of arms) {
        if (futureMethodOf(valueAt(arm)) === LOSSY_SEND)
          yield { node: arm.node, messageId: 'lossy', data: { race: name } };
      }
    }
  },
});

export const noBorrowInSelect = defineRule({
  type: 'suggestion',
  description: 'Disallow a pinned future as an arm of a select',
  messages: {
    borrowed:
      '`select` only borrows this pin, so if it loses it keeps its locks while nobody polls it. Spawn it and select on the task, or pass the future unpinned.',
  },
  *check(file) {
    for (const { name, arms } of file.derive(allRaces)) {
      for (const arm of name === API.select ? arms : []) {
        if ([API.pin, API.pinType].includes(madeBy(valueAt(arm)))) yield { node: arm.node, messageId: 'borrowed' };
      }
    }
  },
});

export const noWaitInSelectArm = defineRule({
  type: 'suggestion',
  description: 'Disallow a wait in the code that handles one arm of a select',
  messages: {
    waits:
      'While this waits, no arm of the `select` on line {{line}} is polled. Spawn this work, or make it an arm of the `select`.',
  },
  *check(file) {
    for (const race of file.derive(allRaces)) {
      const wait = outermost(race.node).parent!;
      if (race.name !== API.select || wait.type !== 'YieldExpression') continue;
      for (const { node, frame, path } of flowFrom({ ...race, node: wait }).uses) {
        const branches = path.join() === 'key' ? branchesChosenBy(node) : [];
        for (const inner of file.nodesIn(frame.owner, 'YieldExpression')) {
          if (!branches.some((branch) => contains(branch, inner))) continue;
          yield { node: inner, messageId: 'waits', data: { line: lineOf(race.node) } };
        }
      }
    }
  },
});

function branchesChosenBy(key: Node): Node[] {
  for (const at of ancestors(key)) {
    if (at.type === 'SwitchStatement' && contains(at.discriminant, key)) return at.cases;
    if ((at.type === 'IfStatement' || at.type === 'ConditionalExpression') && contains(at.test, key)) {
      return at.alternate ? [at.consequent, at.alternate] : [at.consequent];
    }
    if (isFunction(at) || at.type.endsWith('Statement')) break;
  }
  return [];
}
