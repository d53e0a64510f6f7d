const NAME = String.raw`[\p{ID_Start}$_#][\p{ID_Continue}$]*`;
const MODIFIERS = String.raw`(?:(?:export|default|public|private|protected|override|static|async|get|set)\s+)*`;
/** How much text on each side of a function's start is read. */
const REACH = 300;

const DECLARATION = new RegExp(String.raw`^${MODIFIERS}function\b\s*\*?\s*(${NAME})`, 'u');
const METHOD = new RegExp(String.raw`^${MODIFIERS}\*?\s*(?!(?:async|function)\b)(${NAME})\s*[(<]`, 'u');
const ANONYMOUS = new RegExp(String.raw`^(?:async\b|function\b|[(<]|${NAME}\s*=>)`, 'u');
/** What comes before a function that is named after where it is put: `const name: Type =`, `name =` or `name:`. */
const HOMES = [
  String.raw`\b(?:const|let|var)\s+(${NAME})\s*:[^;\n]*=`,
  String.raw`(${NAME})\s*=`,
  String.raw`(?:^|[{,])\s*(${NAME})\s*:`,
].map((pattern) => new RegExp(String.raw`${pattern}\s*$`, 'u'));
/** Some compilers map a function to its parameters or to its name, and not to its first keyword. */
const HEADS = [
  String.raw`\bfunction\b\s*\*?\s*(${NAME})`,
  String.raw`\n\s*${MODIFIERS}\*?\s*(?!(?:async|return)\b)(${NAME})`,
].map((pattern) => new RegExp(String.raw`${pattern}\s*$`, 'u'));

/**
 * The name that the source gives the function that starts at this line and column, both from 1. A minifier renames
 * functions or leaves them nameless, and a source map says only where each one came from.
 */
export function functionNameAt(source: string, line: number, column: number): string | undefined {
  let start = 0;
  for (let passed = 1; passed < line; passed++) {
    start = source.indexOf('\n', start) + 1;
    if (start === 0) return undefined;
  }
  start += column - 1;
  const before = source.slice(Math.max(0, start - REACH), start);
  const after = source.slice(start, start + REACH);
  const named = DECLARATION.exec(after) ?? METHOD.exec(after);
  if (named) return named[1];
  if (!ANONYMOUS.test(after)) return undefined;
  const patterns = after.startsWith('(') ? [...HOMES, ...HEADS] : HOMES;
  return patterns.map((pattern) => pattern.exec(before)?.[1]).find(Boolean);
}
