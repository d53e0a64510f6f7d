/** Runs every code sample of the manual. The lint's samples are run by its own tests. */
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

const ROOT = join(import.meta.dirname, '../..');
// Inside the package, so that a sample can import it by name.
const FOLDER = join(ROOT, '.cache/samples');
const NOT_CODE = ['text', 'sh', 'json', 'yaml'];
const RUN_ELSEWHERE = ['js lint-wrong', 'js lint-right'];

const docs = readdirSync(join(ROOT, 'docs'), { recursive: true }).filter((file) => file.endsWith('.md'));
const pages = ['README.md', ...docs.map((file) => join('docs', file))].map((path) => ({
  path,
  text: readFileSync(join(ROOT, path), 'utf8'),
}));
const samples = pages.flatMap(({ path, text }) =>
  [...text.matchAll(/^```(.*)\n([^]*?)^```$/gm)].map(({ 1: fence, 2: code, index }) => ({
    name: `${path}:${text.slice(0, index).split('\n').length}`,
    fence,
    code,
  })),
);

rmSync(FOLDER, { recursive: true, force: true });
mkdirSync(FOLDER, { recursive: true });

function save({ name, code }, extension = '.js') {
  const file = join(FOLDER, name.replace(/\W/g, '-') + extension);
  writeFileSync(file, code);
  return file;
}

const fenced = (wanted) => samples.filter(({ fence }) => fence === wanted).map((sample) => [sample.name, sample]);
const run = (sample) => runProgram(save(sample), { env: { FUTURELOCK_THRESHOLD: '5s', FUTURELOCK_TRACE: 'all' } });

describe.concurrent('a sample', () => {
  test.for(fenced('js'))('runs cleanly: %s', async ([, sample]) => {
    const { code, findings, stderr } = await run(sample);
    expect({ code, findings }, stderr).toEqual({ code: 0, findings: [] });
  });

  test.for(fenced('js hangs'))('is diagnosed: %s', async ([, sample]) => {
    const { code, findings, stderr } = await run(sample);
    expect(code, stderr).not.toBe(0);
    expect(findings.map(({ confidence }) => confidence)).toEqual(['confirmed']);
  });

  test.for(fenced('js config'))('is a configuration: %s', async ([, sample]) => {
    expect((await import(save(sample))).default).toBeTypeOf('object');
  });

  test('passes under vitest', async () => {
    const files = fenced('ts vitest').map(([, sample]) => save(sample, '.test.ts'));
    const config = save({ name: 'vitest', code: "export default { test: { setupFiles: ['futurelock/vitest'] } };" });
    const args = ['run', '--root', FOLDER, '--config', config, '--maxWorkers', '1', '--no-isolate'];
    const vitest = join(ROOT, 'node_modules/vitest/vitest.mjs');
    const env = { NO_COLOR: '1', FUTURELOCK_THRESHOLD: undefined, FUTURELOCK_REPORT: undefined };
    const { code, stdout, stderr } = await runProgram(vitest, { register: false, args, env });
    expect(code, stdout + stderr).toBe(0);
    expect(stdout).toContain(`Test Files  ${files.length} passed`);
  });
});

test('no sample has a fence that nothing runs', () => {
  const known = ['js', 'js hangs', 'js config', 'ts vitest', ...RUN_ELSEWHERE, ...NOT_CODE];
  expect(samples.filter(({ fence }) => !known.includes(fence)).map(({ name }) => name)).toEqual([]);
});

test('every link leads to a file and a heading that exist', () => {
  const slug = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const broken = pages.flatMap(({ path, text }) =>
    [...text.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].flatMap(([link, target, anchor]) => {
      const file = join(ROOT, target ? join(dirname(path), target) : path);
      const headings = () => [...readFileSync(file, 'utf8').matchAll(/^#+ (.+)$/gm)].map(([, title]) => slug(title));
      return existsSync(file) && (!anchor || headings().includes(anchor)) ? [] : `${path}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});
