/** Holds a program that uses every wrapper and hook against the same program unwatched, with our code sound and broken. */
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { beforeAll, expect, test } from 'vitest';
import { scratchFolder } from '../support/app.js';
import { runProgram } from '../support/program.js';

const ROOT = join(import.meta.dirname, '../..');
const fixture = (name) => join(import.meta.dirname, 'wrappers', name);
const broken = scratchFolder('broken');

/** What runs inside the program's calls. The report of a fault is where it ends, and cannot itself be made to fail. */
const BREAKABLE = /^(record|adapters|core)\/(?!faults|regexp-statics)/;
/** The wrappers themselves, which another wrapper may call as its original, and what does the original's work. */
const STANDS_FOR_ORIGINAL = new Set(['entry', 'watchedJob', 'same', 'ignore', 'warnOfWrapper', 'giveUp']);

/** Puts a call of `breakHere` at the start of each function. Each module is a property, named by its path. */
function withBreaks(source) {
  const modules = [...source.matchAll(/^"(\S+)": function/gm)];
  const moduleAt = (position) => modules.findLast(({ index }) => index < position)[1];
  const insertions = [];
  const visit = (node) => {
    const { body } = ts.isFunctionLike(node) ? node : {};
    const ownName = node.name?.text?.replace(/\d+$/, '');
    if (body && BREAKABLE.test(moduleAt(node.end)) && !STANDS_FOR_ORIGINAL.has(ownName)) {
      const call = `globalThis.breakHere?.(${body.pos})`;
      if (ts.isBlock(body)) insertions.push([body.getStart() + 1, `${call};`]);
      else insertions.push([body.getStart(), `(${call},`], [body.end, ')']);
    }
    ts.forEachChild(node, visit);
  };
  visit(ts.createSourceFile('code.js', source, ts.ScriptTarget.Latest, true));
  insertions.sort(([a], [b]) => a - b);
  const parts = insertions.map(([at, text], index) => source.slice(insertions[index - 1]?.[0] ?? 0, at) + text);
  return parts.join('') + source.slice(insertions.at(-1)?.[0] ?? 0);
}

async function run(options) {
  const env = { FUTURELOCK_THRESHOLD: '1h', ...options.env };
  const { code, stdout, stderr } = await runProgram(fixture('uses-every-wrapper.mjs'), { ...options, env });
  expect(code, stderr.slice(-3000)).toBe(0);
  return JSON.parse(stdout);
}

let unwatched;
beforeAll(async () => {
  const dist = join(broken, 'dist');
  cpSync(join(ROOT, 'dist'), dist, { recursive: true, filter: (file) => !/\.(map|ts)$/.test(file) });
  for (const name of ['package.json', 'node_modules']) symlinkSync(join(ROOT, name), join(broken, name));
  const code = join(dist, 'runtime-code.cjs');
  writeFileSync(code, withBreaks(readFileSync(code, 'utf8')));
  unwatched = await run({ register: false });
});

test.for(['light', 'resources', 'all'])('the last match of RegExp is left as it was, at trace: %s', async (trace) => {
  expect(await run({ env: { FUTURELOCK_TRACE: trace } })).toEqual(unwatched);
});

test.for(['light', 'all'])('nothing that our code throws reaches the program, at trace: %s', async (trace) => {
  const { seen, thrown } = await run({
    register: false,
    nodeArgs: ['--require', fixture('throws.cjs'), '--import', join(broken, 'dist/register.js')],
    env: { FUTURELOCK_TRACE: trace, BROKEN_DIST: broken, MOST_ROUNDS: process.env.ROUNDS ?? '12' },
  });
  expect(seen).toEqual(unwatched.seen);
  expect(thrown).toBeGreaterThan(200);
});
