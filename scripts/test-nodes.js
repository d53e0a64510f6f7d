// Runs what `npm test` leaves out: the servers project on this Node, and on each other Node what depends on its insides.
// Arguments choose the majors. `NODE_22` and the like name a binary. Any other is conda-forge's newest.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { delimiter, dirname, join, relative } from 'node:path';

const SUPPORTED = ['20', '22', '24', '26'];
/** Tests of what rests on the hooks, loaders, streams, inspector, test runner or heap layout of one version, by how their names start. */
const INSIDES = Object.entries({
  adapters: ['io/', 'load', 'locks.', 'track'],
  cli: ['attach.', 'attach-leaving', 'family'],
  core: [''],
  executor: ['diagnosis', 'processes'],
  faults: ['extremes', 'programs'],
  hangs: ['cases'],
  inspect: [''],
  memory: [''],
  patches: [''],
  pending: ['cases', 'causes', 'run', 'service'],
  record: [''],
  testing: ['fake-clock', 'guarded', 'runners', 'unchanged'],
  watchdog: [
    'blocked-loop',
    'copies',
    'descendants',
    'exit',
    'own-thread',
    'processes',
    'source-maps',
    'stderr',
    'symlinks',
  ],
}).flatMap(([folder, starts]) => starts.map((start) => `test/${folder}/${start}`));
const OWN = process.versions.node.split('.')[0];
const FAILURE_LENGTH = 1500;
const ROOT = join(import.meta.dirname, '..');
const CACHE = join(ROOT, '.cache/nodes');

function nodeOf(major) {
  const named = process.env[`NODE_${major}`];
  if (named) return named;
  if (major === OWN) return process.execPath;
  const folder = join(CACHE, major);
  // It is made anew each time, so that it is the newest. micromamba keeps the downloads.
  rmSync(folder, { recursive: true, force: true });
  try {
    const flags = ['--quiet', '--yes', '--prefix', folder, '--override-channels', '--channel', 'conda-forge'];
    execFileSync('micromamba', ['create', ...flags, `nodejs=${major}`], { stdio: 'inherit' });
  } catch (cause) {
    throw new Error(`Node ${major} could not be fetched. Install micromamba, or set NODE_${major} to a binary.`, {
      cause,
    });
  }
  return join(folder, 'bin/node');
}

function testOn(major) {
  const node = nodeOf(major);
  const results = join(CACHE, `${major}.json`);
  rmSync(results, { force: true });
  const chosen = major === OWN ? ['--project=servers'] : INSIDES;
  const args = ['run', ...chosen, '--reporter=default', '--reporter=json', `--outputFile=${results}`];
  const startedAt = Date.now();
  const { status } = spawnSync(node, ['node_modules/vitest/vitest.mjs', ...args], {
    cwd: ROOT,
    stdio: 'inherit',
    env: { ...process.env, PATH: dirname(node) + delimiter + process.env.PATH },
  });
  const report = existsSync(results) ? JSON.parse(readFileSync(results)) : {};
  const { numPassedTests: passed = 0, numFailedTests = 0, testResults = [] } = report;
  // A run can fail outside any test.
  const failed = status === 0 ? 0 : Math.max(1, numFailedTests);
  const version = execFileSync(node, ['--version'], { encoding: 'utf8' }).trim();
  const seconds = Math.round((Date.now() - startedAt) / 1000);
  return { version, seconds, passed, failed, failures: testResults.flatMap((file) => failuresIn(file, major)) };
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
console.table(runs, ['version', 'seconds', 'passed', 'failed']);
console.log(`${total('passed')} passed, ${total('failed')} failed`);
process.exitCode = total('failed') > 0 ? 1 : 0;
