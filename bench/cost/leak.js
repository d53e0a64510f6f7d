import { Pool } from 'undici';
import { startPostgres } from '../../test/support/postgres.js';
import { lineOf, withProgram } from '../../test/support/program.js';
import { CONNECTIONS, load } from './load.js';

const SERVICE = new URL('../../test/watchdog/fixtures/service.js', import.meta.url);
const PATIENCE_MS = 120_000;

export async function* leak() {
  yield ['A leak under full load', 'Put down to the guilty line', 'Line missed', 'Wrong line'];
  const database = await startPostgres();
  try {
    const { named, missed, wrong } = await findLeak({ period: 5000, poolSize: 5, env: { DATABASE_URL: database.url } });
    yield ['1 request in 5,000, pool of 5', named, missed, wrong];
  } finally {
    await database.stop();
  }
}

/** Loads a service until its pool has leaked away, and counts the lost connections by the line that they are put down to. */
function findLeak({ period, poolSize, env }) {
  const options = { args: [period, poolSize].map(String), env: { ...env, FUTURELOCK_THRESHOLD: undefined } };
  return withProgram(SERVICE, options, async (program) => {
    const client = new Pool((await program.until(({ stdout }) => stdout)).trim(), { connections: CONNECTIONS });
    const loading = load(client, period * (poolSize + 1), '/orders').catch(() => {});
    const { holders } = await program.until(
      ({ findings }) => findings.find(({ kind }) => kind === 'leak'),
      PATIENCE_MS,
    );
    await client.destroy();
    await loading;
    const guilty = lineOf(SERVICE, '// guilty');
    const countAt = (matches) =>
      holders.reduce((sum, { stack, count }) => sum + (matches(stack[0]?.line) ? count : 0), 0);
    return {
      named: countAt((line) => line === guilty),
      missed: countAt((line) => line === undefined),
      wrong: countAt((line) => line !== undefined && line !== guilty),
    };
  });
}
