// `npm run snapshots [WORD...]` runs the hang cases, or those whose names have a word, and saves their snapshots again.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pMap from 'p-map';
import { isHealthy, KEEP_ALIVE } from '../../support/cases.js';
import { startPostgres } from '../../support/postgres.js';
import { REGISTER, withProgram } from '../../support/program.js';
import { cases, faultInReplay, readSaved, THRESHOLD, writeSaved } from './replay.js';

const PRELOADS = [REGISTER, new URL('preload.js', import.meta.url).href];
const words = process.argv.slice(2);
const chosen = cases.filter(({ name }) => words.length === 0 || words.some((word) => name.includes(word)));
const folder = mkdtempSync(join(tmpdir(), 'futurelock-snapshots-'));
const postgres = chosen.some(({ needsDatabase }) => needsDatabase) ? await startPostgres() : undefined;
const saved = readSaved();

await pMap(chosen, save, { concurrency: 6 });
writeSaved(saved);
await postgres?.stop();
rmSync(folder, { recursive: true });

async function save(expected, index) {
  try {
    saved.set(expected.name, fewest(expected, await snapshotsOf(expected, join(folder, String(index)))));
  } catch (error) {
    console.error(`${expected.name}: ${error.message}`);
    process.exitCode = 1;
  }
}

/** Those that have anything in them, until the program ends or the rules have found its hang. */
function snapshotsOf(expected, file) {
  writeFileSync(file, '');
  const lines = () => readFileSync(file, 'utf8').split('\n').slice(0, -1);
  const read = () =>
    lines()
      .map((line) => JSON.parse(line))
      .filter(({ nodes }) => nodes.length > 0);
  const nodeArgs = [...(isHealthy(expected) ? [] : [KEEP_ALIVE]), ...PRELOADS].flatMap((url) => ['--import', url]);
  const env = {
    FUTURELOCK_THRESHOLD: String(THRESHOLD),
    FUTURELOCK_TRACE: expected.trace,
    DATABASE_URL: postgres?.url,
    SNAPSHOT_FILE: file,
  };
  return withProgram(expected.file, { register: false, nodeArgs, env }, async (program) => {
    await (isHealthy(expected) ? program.exit() : program.until(() => !faultInReplay(expected, read())));
    return read();
  });
}

/** The shortest series that gets the right verdict. It keeps the last, whose waits are the oldest. */
function fewest(expected, all) {
  const fault = faultInReplay(expected, all);
  if (fault) throw new Error(fault);
  return [all.slice(-1), [all[0], all.at(-1)], all].find((some) => !faultInReplay(expected, some));
}
