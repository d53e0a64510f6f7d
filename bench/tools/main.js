// What the runners' set-ups add to real suites, and `run SCRIPT` to real build tools. Arguments choose rows by a word.
import { cpSync, mkdirSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { compareCommands } from '../support/commands.js';
import { describeMachine, printTable } from '../support/measure.js';

const ROOT = join(import.meta.dirname, '../..');
const SCRATCH = join(ROOT, '.cache/bench-tools');
const inRoot = (path) => join(ROOT, path);
const installed = (path) => inRoot(`node_modules/${path}`);
const node = (...args) => [process.execPath, ...args];

/** Some packages are published with their tests. A copy outside node_modules counts as the user's own code. */
function checkOut(name) {
  const folder = join(SCRATCH, name);
  cpSync(installed(name), folder, { recursive: true });
  mkdirSync(join(folder, 'node_modules'), { recursive: true });
  symlinkSync(ROOT, join(folder, 'node_modules/futurelock'));
  return folder;
}

function underNodeTest(name, files) {
  const cwd = checkOut(name);
  const tests = readdirSync(join(cwd, 'test')).flatMap((file) => (files.test(file) ? `test/${file}` : []));
  return [node('--test', ...tests), node('--import', 'futurelock/node-test', '--test', ...tests), cwd, 1.3];
}

function underMocha(name, ...tests) {
  const mocha = node(installed('mocha/bin/mocha.js'), ...tests);
  return [mocha, [...mocha, '--require', inRoot('dist/testing/mocha.js')], checkOut(name), 1.3];
}

function underVitest(...include) {
  const configured = (name, setupFiles) => {
    const test = { root: ROOT, include, setupFiles, server: { deps: { external: ['/dist/'] } } };
    writeFileSync(join(SCRATCH, name), `export default ${JSON.stringify({ test })};`);
    return node(installed('vitest/vitest.mjs'), 'run', '--config', join(SCRATCH, name));
  };
  return [configured('plain.mjs', []), configured('guarded.mjs', [inRoot('dist/testing/vitest.js')]), ROOT, 1.3];
}

function underRun(script, ...args) {
  return [
    node(installed(script), ...args),
    node(inRoot('dist/cli/main.js'), 'run', installed(script), ...args),
    ROOT,
    1.5,
  ];
}

const ROWS = {
  "node:test, some of Fastify's suite": () =>
    underNodeTest('fastify', /^(async-await|hooks-async|inject|route\.[124])\.test/),
  "node:test, avvio's suite": () => underNodeTest('avvio', /^(after|await|basic|close).*\.test\.js$/),
  "mocha, packet-reader's suite": () => underMocha('packet-reader', 'test'),
  "vitest, our lint rules' suite": () => underVitest('test/eslint/{futures,guards,scopes}.test.ts'),
  '`run` on tsc': () => underRun('typescript/lib/tsc.js', '--noEmit', '--incremental', 'false', '--noCheck'),
  '`run` on ESLint': () => underRun('eslint/bin/eslint.js', 'src/report'),
  '`run` on Prettier': () => underRun('prettier/bin/prettier.cjs', '--check', 'src/report', 'src/core'),
  '`run` on Rollup': () => underRun('rollup/dist/bin/rollup', installed('lodash-es/lodash.js'), '--silent'),
};

rmSync(SCRATCH, { recursive: true, force: true });
mkdirSync(SCRATCH, { recursive: true });
const words = process.argv.slice(2);
const chosen = Object.keys(ROWS).filter((title) => words.length === 0 || words.some((word) => title.includes(word)));
console.log(describeMachine());
printTable(
  ['CPU time', 'Alone', 'Watched', 'Ratio', 'Target'],
  chosen.map((title) => [title, ...compareCommands(...ROWS[title]())]),
);
rmSync(SCRATCH, { recursive: true });
