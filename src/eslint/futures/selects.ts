// The `select` and `timeout` calls of a file, with the futures that they race.
import { unwrap, type Call } from '../analysis/ast.js';
import type { File } from '../analysis/file.js';
import type { Site } from '../analysis/frame.js';
import { entriesOf } from '../analysis/members.js';
import { valueOf } from '../analysis/values.js';
import { API, apiName, OUR_MODULE } from '../known/api.js';

export interface Race extends Site<Call> {
  readonly name: string;
  /** The futures that lose if another finishes first. */
  readonly arms: Site[];
}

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
