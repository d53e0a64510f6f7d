// What the plugin adds to ESLint's recommended rules on other people's code, and what it reports there.
// `--reports` prints the reports and measures nothing. `--rounds N` sets the number of passes.
import js from '@eslint/js';
import { Linter } from 'eslint';
import futurelock from 'futurelock/eslint';
import { parseArgs } from 'node:util';
import tseslint from 'typescript-eslint';
import { importsIn, knownModules } from '../../dist/eslint/known/modules.js';
import { cpuMs, describeMachine, median, printTable, verdict } from '../support/measure.js';
import { loadCorpus } from './corpus.js';

const { values: flags } = parseArgs({
  options: { reports: { type: 'boolean' }, rounds: { type: 'string', default: '1' } },
});

const PARSING = [
  { files: ['**/*.{js,cjs,mjs}'], linterOptions: { noInlineConfig: true } },
  { files: ['**/*.ts'], linterOptions: { noInlineConfig: true }, languageOptions: { parser: tseslint.parser } },
];
const ALONE = [...PARSING, futurelock.configs.recommended];
const WITHOUT = [...PARSING, js.configs.recommended];
const WITH = [...WITHOUT, futurelock.configs.recommended];

const linter = new Linter();
const lint = ({ name, text }, config) => linter.verify(text, config, name);
const sum = (files, measure) => files.reduce((total, file) => total + measure(file), 0);
const linesOf = (files) => sum(files, ({ text }) => text.split('\n').length).toLocaleString('en');

const known = knownModules({ cwd: '.', filename: '', settings: {} });
const corpus = loadCorpus();
const importers = corpus.filter(({ text }) => importsIn(text, known).size > 0);

function printReports() {
  for (const file of importers) {
    for (const { ruleId, fatal, line, message } of lint(file, ALONE)) {
      if (fatal || ruleId?.startsWith('futurelock/')) console.log(`${file.name}:${line} ${ruleId}\n  ${message}`);
    }
  }
}

/** Lints each file both ways, in alternating order, so that noise and warm caches favour neither. */
async function measure(round) {
  const times = new Map();
  for (const [index, file] of corpus.entries()) {
    const time = new Map();
    for (const config of (index + round) % 2 ? [WITH, WITHOUT] : [WITHOUT, WITH]) {
      time.set(config, await cpuMs(() => lint(file, config)));
    }
    times.set(file, time);
  }
  return times;
}

function costRow(title, files, rounds, target) {
  const totals = (config) => rounds.map((times) => sum(files, (file) => times.get(file).get(config)));
  const [without, withPlugin] = [totals(WITHOUT), totals(WITH)];
  const added = median(withPlugin.map((ms, round) => ms / without[round] - 1));
  const seconds = (values) => `${(median(values) / 1000).toFixed(1)} s`;
  const result = target ? verdict(`${target * 100}%`, added <= target) : 'none';
  return [
    title,
    files.length.toLocaleString('en'),
    linesOf(files),
    seconds(without),
    seconds(withPlugin),
    `${(added * 100).toFixed(1)}%`,
    result,
  ];
}

/** Every pin has a flag, so there are 2^count combinations, and the wait in the last arm neglects all the others. */
async function pinsRow(count) {
  const each = (write, separator = '\n') => Array.from({ length: count }, (_, n) => write(n)).join(separator);
  const text = `import { pin, select, sleep } from 'futurelock';
    export function* main(work) {
      ${each((n) => `const f${n} = pin(work()); let done${n} = false;`)}
      while (!(${each((n) => `done${n}`, ' && ')})) {
        const { key } = yield* select({ ${each((n) => `f${n}: !done${n} && f${n}`, ', ')} });
        ${each((n) => `if (key === 'f${n}') done${n} = true;`)}
        if (key === 'f0') yield* sleep(1);
      }
      yield* sleep(1);
    }`;
  let reports;
  const ms = await cpuMs(() => (reports = lint({ name: 'pins.js', text }, ALONE)));
  if (reports.length !== count - 1) throw new Error(`Expected ${count - 1} reports, and got ${reports.length}.`);
  return [count, `${Math.round(ms)} ms`, count === 20 ? verdict('1 s', ms < 1000) : 'none'];
}

if (flags.reports) {
  printReports();
} else {
  console.log(describeMachine());
  // First, while nothing is warm.
  printTable(['Pins in one loop', 'CPU time', 'Target'], [await pinsRow(20), await pinsRow(40)]);
  const rounds = [];
  while (rounds.length < Number(flags.rounds)) rounds.push(await measure(rounds.length));
  printTable(
    ['Code', 'Files', 'Lines', 'ESLint recommended', 'With the plugin', 'Added', 'Target'],
    [costRow('The whole corpus', corpus, rounds, 0.2), costRow('Files that import a known library', importers, rounds)],
  );
}
