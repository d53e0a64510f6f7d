import { ancestors, contains, isFunction, lineOf, outermost, type Node } from '../analysis/ast.js';
import { flowFrom } from '../analysis/uses.js';
import { allRaces } from '../futures/selects.js';
import { API } from '../known/api.js';
import { defineRule } from '../rule.js';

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
