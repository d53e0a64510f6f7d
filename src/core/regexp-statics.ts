/**
 * `RegExp.$1` and its kin belong to the program, and any match overwrites them, Node's own included. Code that runs inside
 * a call of the program's uses `matches`, or `keepingRegExpStatics` where it is rare and calls Node.
 */
import { ownRealm } from './own-realm.js';

const GROUPS = ['$1', '$2', '$3', '$4', '$5', '$6', '$7', '$8', '$9', 'lastParen'] as const;

interface LastMatch {
  input: string;
  before: string;
  match: string;
  after: string;
  groups: string[];
}

/** V8 keeps the last match in the realm of the function that made it. */
export function matches(pattern: RegExp, text: string): boolean {
  return ownRealm().RegExp.prototype.exec.call(pattern, text) !== null;
}

export function keepingRegExpStatics<T>(act: () => T): T {
  // Hardened JavaScript has none.
  if (!('$1' in RegExp)) return act();
  const last = lastMatch();
  try {
    return act();
  } finally {
    if (!isSame(last, lastMatch())) matchAgain(last);
  }
}

function lastMatch(): LastMatch {
  const { input, leftContext: before, lastMatch: match, rightContext: after } = RegExp;
  return { input, before, match, after, groups: GROUPS.map((group) => RegExp[group]) };
}

function isSame(a: LastMatch, b: LastMatch): boolean {
  const isSameText = a.input === b.input && a.before === b.before && a.match === b.match && a.after === b.after;
  return isSameText && a.groups.every((group, index) => group === b.groups[index]);
}

/** They cannot be assigned. So the same text is matched at the same place, with a look-around for each group. */
function matchAgain({ input, before, match, after, groups }: LastMatch): void {
  const text = before + match + after;
  const start = before.length;
  const lookArounds = groups.map((group) => {
    const capture = `([^]{${group.length}})`;
    const ahead = text.indexOf(group, start) - start;
    if (ahead >= 0) return `(?=[^]{${ahead}}${capture})`;
    return `(?<=(?=${capture})[^]{${start - text.lastIndexOf(group, start)}})`;
  });
  const pattern = new RegExp(`${lookArounds.join('')}[^]{${match.length}}`, 'y');
  pattern.lastIndex = start;
  pattern.test(text);
  RegExp.input = input;
}
