// The reader decodes bytes, and the recorder hears V8's hooks. They share no code, and must give the same await stacks.
import { mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { folded } from '../../dist/diagnose/lines.js';
import { runProgram } from '../support/program.js';
import { isLinux } from './support.js';

const dist = (path) => new URL(`../../dist/${path}`, import.meta.url).href;

/** The lines of a function's body. It is suspended at each that ends in `//`, the innermost first. */
const BODIES = {
  awaited: (call) => [`await ${call}; //`],
  returned: (call) => [`return await ${call}; //`],
  second: (call) => ['await null;', `const value = await ${call}; //`, 'await value;'],
  inLoop: (call) => ['for (let i = 0; i < 2; i++) {', `  await ${call}; //`, '}'],
  inTry: (call) => ['try {', `  await ${call}; //`, '} finally {', '  await null;', '}'],
  inFinally: (call) => ['try {', '  await null;', '} finally {', `  await ${call}; //`, '}'],
  inCatch: (call) => ['try {', '  throw 1;', '} catch {', `  await ${call}; //`, '}'],
  captured: (call) => ['let seen = 0;', 'const see = () => seen++;', `see(await ${call}); //`],
  later: (call) => [`const started = ${call};`, 'await null;', 'await started; //'],
  all: (call) => [`await Promise.all([${call}, 1]); //`],
  race: (call) => [`await Promise.race([${call}]); //`],
  chained: (call) => [`await ${call}.then((x) => x).finally(() => {}); //`],
  wide: (call) => [`const text = '${'é→'.repeat(40)}';`, `await ${call}; //`, 'return text;'],
};
const FORMS = {
  declared: (name) => [`async function ${name}() {`, '}'],
  arrow: (name) => [`const ${name} = async () => {`, '};'],
  method: (name) => [`const { ${name} } = class { static async ${name}() {`, '} };'],
};

const link = fc.record({ body: fc.constantFrom(...Object.keys(BODIES)), form: fc.constantFrom(...Object.keys(FORMS)) });
const chain = fc.record({
  links: fc.array(link, { minLength: 1, maxLength: 6 }),
  calls: fc.integer({ min: 1, max: 4 }),
});

function programOf(chains) {
  const lines = [
    `import { readOwnProcess } from '${dist('inspect/own-process.js')}';`,
    'let isStuck = false;',
    'const kept = (globalThis.kept = []);',
    'const bottom = () => new Promise((resolve) => (isStuck ? kept.push(resolve) : resolve()));',
  ];
  const starts = [];
  const expected = chains.map(({ links, calls }, index) => {
    let callee = 'bottom';
    const stack = links.map(({ body, form }, depth) => {
      const [name, text] = [`f${index}_${depth}`, BODIES[body](`${callee}()`)];
      const [open, close] = FORMS[form](name);
      const line = lines.push(open) + text.findIndex((each) => each.endsWith('//')) + 1;
      lines.push(...text, close);
      callee = name;
      return line;
    });
    starts.push(...Array(calls).fill(callee));
    return `${calls} × ${stack.join(' < ')}`;
  });
  const last = lines.length;
  lines.push(
    `const starts = [${starts}];`,
    'for (let round = 0; round < Number(process.argv[2]); round++) for (const start of starts) await start();',
    `const stop = (await import('${dist('record/watching.js')}')).recordLines();`,
    'isStuck = true;',
    'for (const start of starts) start();',
    'const { threads, problem } = await readOwnProcess({ isRefed: true });',
    `const recorded = (await import('${dist('snapshot/take-facts.js')}')).takeFacts().waits;`,
    'console.log(JSON.stringify({ problem, read: threads?.[0].waits, recorded }));',
  );
  return { text: lines.join('\n'), expected: expected.sort(), last };
}

function summaryOf(waits, last) {
  const counts = new Map();
  for (const { stack, count } of waits.filter(({ stack }) => stack[0].line <= last)) {
    const key = folded(stack)
      .map(({ line }) => line)
      .join(' < ');
    counts.set(key, (counts.get(key) ?? 0) + count);
  }
  return Array.from(counts, ([key, count]) => `${count} × ${key}`).sort();
}

const folder = realpathSync(mkdtempSync(join(tmpdir(), 'futurelock-test-')));
afterAll(() => rmSync(folder, { recursive: true }));

describe.runIf(isLinux)('the reader agrees with the recorder on random programs', () => {
  test.concurrent.for(
    [
      ['interpreted', 0, ['--max-lazy', '--no-opt', '--no-sparkplug']],
      ['compiled by the baseline', 2, ['--always-sparkplug']],
      ['optimised', 300, ['--interrupt-budget=100', '--no-concurrent-recompilation']],
    ].map(([name, rounds, flags], seed) => ({ name, rounds, flags, seed })),
  )('$name', async ({ rounds, flags, seed }) => {
    const { text, expected, last } = programOf(fc.sample(chain, { seed, numRuns: 25 }));
    const file = join(folder, `${seed}.mjs`);
    writeFileSync(file, text);
    const known = flags.map((flag) =>
      flag.startsWith('--interrupt') && process.versions.v8 >= '12' ? '--invocation-count-for-turbofan=20' : flag,
    );
    const { stdout, stderr } = await runProgram(file, {
      nodeArgs: known,
      args: [String(rounds)],
      env: { FUTURELOCK_THRESHOLD: '1m' },
    });
    expect(stderr).toBe('');
    const { problem, read, recorded } = JSON.parse(stdout);
    expect(problem).toBeUndefined();
    expect(summaryOf(read, last)).toEqual(expected);
    expect(summaryOf(recorded, last)).toEqual(expected);
  });
});
