// Runs the tests on every supported Node, or on the majors given as arguments.
// The first also gets the long tail of cases, which `ALL_CASES=1` gives to all.
// `NODE_22` and the like name a binary. Any other comes from conda-forge, once.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';

const SUPPORTED = ['20', '22', '24', '26'];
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
  const { numPassedTests = 0, numFailedTests = 0 } = existsSync(results) ? JSON.parse(readFileSync(results)) : {};
  // A run can fail outside any test.
  return { major, passed: numPassedTests, failed: status === 0 ? 0 : Math.max(1, numFailedTests) };
}

mkdirSync(CACHE, { recursive: true });
const runs = (process.argv.length > 2 ? process.argv.slice(2) : SUPPORTED).map(testOn);
const total = (field) => runs.reduce((sum, run) => sum + run[field], 0);
console.table(runs);
console.log(`${total('passed')} passed, ${total('failed')} failed`);
process.exitCode = total('failed') > 0 ? 1 : 0;
