// Runs the tests on every supported Node, or on the majors given as arguments.
// The first also gets the long tail of cases, which `ALL_CASES=1` gives to all.
// `NODE_22` and the like name a binary. Any other comes from conda-forge, once.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { delimiter, dirname, join, relative } from 'node:path';

const SUPPORTED = ['20', '22', '24', '26'];
const FAILURE_LENGTH = 1500;
const ROOT = join(import.meta.dirname, '..');
const CACHE = join(ROOT, '.cache/nodes');

function nodeOf(major) {
  const named = process.env[`NODE_${major}`];
  if (named) return named;
  if (process.versions.node.startsWith(`${major}.`)) return process.execPath;
  const folder = join(CACHE, major);
  const binary = join(folder, 'bin/node');
  if (existsSync(binary)) return binary;
  // micromamba refuses a folder that an interrupted run left behind.
  rmSync(folder, { recursive: true, force: true });
  try {
    const flags = ['--quiet', '--yes', '--prefix', folder, '--override-channels', '--channel', 'conda-forge'];
    execFileSync('micromamba', ['create', ...flags, `nodejs=${major}`], { stdio: 'inherit' });
  } catch (cause) {
    throw new Error(`Node ${major} could not be fetched. Install micromamba, or set NODE_${major} to a binary.`, {
      cause,
    });
  }
  return binary;
}

function testOn(major, place) {
  const node = nodeOf(major);
  const results = join(CACHE, `${major}.json`);
  rmSync(results, { force: true });
  // These programs run at thresholds of 100 ms, and a starved one is truly blocked. Here there is time to spare them.
  const args = [
    'run',
    '--maxWorkers=1',
    '--maxConcurrency=2',
    '--reporter=default',
    '--reporter=json',
    `--outputFile=${results}`,
  ];
  const { status } = spawnSync(node, ['node_modules/vitest/vitest.mjs', ...args], {
    cwd: ROOT,
    stdio: 'inherit',
    env: { ...process.env, ...(place === 0 && { ALL_CASES: '1' }), PATH: dirname(node) + delimiter + process.env.PATH },
  });
  const report = existsSync(results) ? JSON.parse(readFileSync(results)) : {};
  const { numPassedTests: passed = 0, numFailedTests = 0, testResults = [] } = report;
  // A run can fail outside any test.
  const failed = status === 0 ? 0 : Math.max(1, numFailedTests);
  return { major, passed, failed, failures: testResults.flatMap((file) => failuresIn(file, major)) };
}

function failuresIn({ name, message, assertionResults }, major) {
  const where = `Node ${major}, ${relative(ROOT, name)}`;
  const failures = assertionResults
    .filter(({ status }) => status === 'failed')
    .map(({ fullName, failureMessages }) => `${where}: ${fullName}\n${failureMessages[0]}`);
  return (message ? [`${where}\n${message}`, ...failures] : failures).map((text) => text.slice(0, FAILURE_LENGTH));
}

mkdirSync(CACHE, { recursive: true });
const runs = (process.argv.length > 2 ? process.argv.slice(2) : SUPPORTED).map(testOn);
const total = (field) => runs.reduce((sum, run) => sum + run[field], 0);
// Repeated here, since the end of a long log is all that some CI services show.
for (const failure of runs.flatMap((run) => run.failures)) console.log(`\nFAILED on ${failure}`);
console.table(runs, ['major', 'passed', 'failed']);
console.log(`${total('passed')} passed, ${total('failed')} failed`);
process.exitCode = total('failed') > 0 ? 1 : 0;
