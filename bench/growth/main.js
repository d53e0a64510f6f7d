// Times `run`, `show` and the lint on a small input, a usual one and ten times that. Arguments choose rows by a word. Linux only.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cpuMsOf } from '../support/commands.js';
import { describeMachine, median, printTable, verdict } from '../support/measure.js';

const ROOT = join(import.meta.dirname, '../..');
const SCRATCH = join(ROOT, '.cache/bench-growth');
const ROUNDS = Number(process.env.ROUNDS ?? 3);
const MAX_GROWTH = 10;
const futurelock = (...args) => [process.execPath, join(ROOT, 'dist/cli/main.js'), ...args];
const repeat = (count, text) => Array.from({ length: count }, (_, index) => text(index)).join('\n');
/** A program that hangs ends with 70. */
const whateverItsCode = (command) => ['sh', '-c', '"$@"; [ $? -le 70 ]', 'sh', ...command];

function run(kind, size, ...flags) {
  return whateverItsCode(
    futurelock('run', ...flags, join(import.meta.dirname, 'programs/workload.js'), kind, String(size)),
  );
}

function savedReport(kind, size) {
  const file = join(SCRATCH, `${kind}-${size}.json`);
  cpuMsOf(run(kind, size, '--report', file), ROOT);
  return file;
}

function logOf(lines) {
  const [finding] = JSON.parse(readFileSync(savedReport('deadlocks', 1), 'utf8')).findings;
  const line = (index) =>
    index % 100 === 0
      ? {
          level: 50,
          time: index,
          pid: 1,
          name: 'futurelock',
          event: 'found',
          finding: { ...finding, fingerprint: `${index}` },
        }
      : { level: 30, time: index, pid: 1, req: { method: 'GET', url: `/items/${index}` }, msg: 'request completed' };
  writeFileSync(
    join(SCRATCH, 'app.log'),
    repeat(lines, (index) => JSON.stringify(line(index))),
  );
  return join(SCRATCH, 'app.log');
}

function lint(source) {
  writeFileSync(
    join(SCRATCH, 'linted.js'),
    `import { Mutex } from 'async-mutex';\nimport pLimit from 'p-limit';\n${source}`,
  );
  return [process.execPath, join(ROOT, 'node_modules/eslint/bin/eslint.js'), join(SCRATCH, 'linted.js')];
}

const holding = (lock, work) => `{ const release = await ${lock}.acquire(); try { ${work} } finally { release(); } }`;

/** The usual size, and the command for a size. */
const ROWS = {
  '`run`, jobs': [20_000, (size) => run('jobs', size)],
  '`run`, timers': [10_000, (size) => run('timers', size)],
  '`run`, streams': [1000, (size) => run('streams', size)],
  '`run`, requests': [1000, (size) => run('requests', size)],
  '`run`, waits at as many lines': [300, (size) => run('waits', size)],
  '`run`, deadlocks': [100, (size) => run('deadlocks', size)],
  '`run`, waiters at as many lines': [300, (size) => run('waiters', size)],
  '`show`, deadlocks': [30, (size) => futurelock('show', savedReport('deadlocks', size), '--graph')],
  '`show` as HTML, deadlocks': [30, (size) => futurelock('show', savedReport('deadlocks', size), '--format', 'html')],
  '`show` as HTML, waiters': [100, (size) => futurelock('show', savedReport('waiters', size), '--format', 'html')],
  '`show`, lines of a log': [50_000, (size) => futurelock('show', logOf(size))],
  'Lint, functions with a lock each': [
    100,
    (size) =>
      lint(
        repeat(
          size,
          (n) =>
            `const lock${n} = new Mutex();\nexport async function f${n}(work) ${holding(`lock${n}`, 'await work();')}`,
        ),
      ),
  ],
  'Lint, functions that share a lock': [
    100,
    (size) =>
      lint(
        `const lock = new Mutex();\n${repeat(size, (n) => `export async function f${n}(work) ${holding('lock', 'await work();')}`)}`,
      ),
  ],
  'Lint, a chain of calls': [
    100,
    (size) =>
      lint(
        `const limit = pLimit(1);\nexport const f${size} = async () => {};\n${repeat(size, (n) => `const limit${n} = pLimit(1);\nexport async function f${n}() { await limit${n}(() => f${n + 1}()); }`)}`,
      ),
  ],
  'Lint, holds in one function': [
    20,
    (size) =>
      lint(
        `const lock = new Mutex();\nexport async function f(work) {\n${repeat(size, (n) => `if (work[${n}]) ${holding('lock', `await work[${n}]();`)}`)}\n}`,
      ),
  ],
};

function measure(title) {
  const [usual, commandFor] = ROWS[title];
  const [small, once, tenfold] = [1, usual, usual * 10].map((size) => {
    const command = commandFor(size);
    return median(Array.from({ length: ROUNDS }, () => cpuMsOf(command, ROOT)));
  });
  const seconds = [small, once, tenfold].map((ms) => `${(ms / 1000).toFixed(2)} s`);
  const growth = tenfold / once;
  return [
    title,
    usual.toLocaleString('en-US'),
    ...seconds,
    `${growth.toFixed(1)}×`,
    verdict(`${MAX_GROWTH}×`, growth <= MAX_GROWTH),
  ];
}

rmSync(SCRATCH, { recursive: true, force: true });
mkdirSync(SCRATCH, { recursive: true });
writeFileSync(
  join(SCRATCH, 'eslint.config.js'),
  "import plugin from 'futurelock/eslint';\nexport default [plugin.configs.recommended];\n",
);
const words = process.argv.slice(2);
const chosen = Object.keys(ROWS).filter((title) => words.length === 0 || words.some((word) => title.includes(word)));
console.log(describeMachine());
printTable(['CPU time', 'Usual size', 'Of one', 'Usual', 'Ten times', 'Growth', 'Target'], chosen.map(measure));
rmSync(SCRATCH, { recursive: true });
