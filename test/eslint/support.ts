import { Linter } from 'eslint';
import futurelock from 'futurelock/eslint';
import tseslint from 'typescript-eslint';
import { expect, test } from 'vitest';

export const recommended = futurelock.configs.recommended;

export const parsers = {
  JavaScript: { files: ['**/*.{js,cjs}'] },
  TypeScript: { files: ['**/*.ts'], languageOptions: { parser: tseslint.parser } },
};

export function lint(code: string, { filename = 'app.js', config = {}, linter = new Linter() } = {}) {
  const messages = linter.verify(code, [...Object.values(parsers), recommended, config], filename);
  expect(messages.filter(({ fatal }) => fatal)).toEqual([]);
  return messages;
}

/** `line rule`, for each comment such as `// <- poll-them-all`. */
function marks(code: string) {
  return code
    .split('\n')
    .flatMap((text, index) => (/\/\/ <- (.*)/.exec(text)?.[1].split(', ') ?? []).map((rule) => `${index + 1} ${rule}`));
}

/** Makes a test of each program: the recommended rules report exactly the lines that are marked. */
export function programs(prelude: string, cases: Record<string, string>, options = {}) {
  test.each(Object.entries(cases))('%s', (_name, body) => {
    const code = `${prelude}\n${body}`;
    const reports = lint(code, options).map(({ line, ruleId }) => `${line} ${ruleId.replace('futurelock/', '')}`);
    expect(reports.sort()).toEqual(marks(code).sort());
  });
}
