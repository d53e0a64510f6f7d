/** A busy service that borrows connections does without the promise hook, and its memory says what their holders wait for. */
import { describe, expect, test } from 'vitest';
import { databaseUrl } from '../support/postgres.js';
import { lineOf, runCommand } from '../support/program.js';
import { found, serving } from './resting.js';

const FIXTURE = new URL('fixtures/busy-pool.mjs', import.meta.url);
const borrowing = async (args, check) => serving('busy-pool.mjs', args, check, { DATABASE_URL: await databaseUrl() });

/** Each dump is one more read, which the ration of unasked ones would put off. */
async function dumped({ pid }) {
  return JSON.parse((await runCommand(['dump', String(pid), '--format', 'json'])).stdout).findings;
}

const untilDumped = (program, isIt) => program.until(async () => (await dumped(program)).find(isIt));

describe.runIf(process.platform === 'linux')('in a busy service', () => {
  test.for(['queries its own pool', 'begins another transaction'])(
    'a holder from pg that %s is confirmed',
    (scenario) =>
      borrowing(['pg', scenario], async (program) => {
        const finding = await untilDumped(program, ({ confidence }) => confidence === 'confirmed');
        expect(finding).toMatchObject({ kind: 'deadlock' });
        expect(finding.holders[0].stack[0].line).toBe(lineOf(FIXTURE, 'await pool.connect()'));
      }),
  );

  test('a holder that has handed its guard on stays suspected', () =>
    borrowing(['pg', 'queries its own pool, and has handed its guard on'], async (program) => {
      await untilDumped(program, ({ summary }) => summary.includes('handed on'));
      for (let reads = 0; reads < 2; reads++)
        expect(await dumped(program)).toMatchObject([{ kind: 'deadlock', confidence: 'suspected' }]);
    }));

  test.for([
    ['pg with callbacks', 'queries its own pool', 'each of its holders is waiting for room'],
    ['knex', 'queries its own pool', 'each of its holders is waiting for room'],
    ['sequelize', 'begins another transaction', 'each of its holders is waiting for room'],
    ['sequelize', 'waits for its own lock', 'An open transaction awaits a query'],
    ['pg', 'throws, all at once', 'its holder has finished'],
  ])('a holder from %s that %s is explained', ([library, scenario, words]) =>
    borrowing([library, scenario], (program) => untilDumped(program, ({ summary }) => summary.includes(words))),
  );

  test('the first lost connection wakes the hook, which sees how the next is lost', () =>
    borrowing(['pg', 'throws, now and then'], (program) =>
      found(program, ({ holders }) => holders.some(({ state }) => state === 'threw before releasing it')),
    ));

  test.concurrent.for(['races a timer', 'is only slow'])('a holder that %s is no deadlock and no leak', (scenario) =>
    borrowing(['pg', scenario], async (program) => {
      await program.until(({ stdout }) => stdout.includes('done'));
      expect(program.findings.filter(({ kind }) => kind === 'deadlock' || kind === 'leak')).toEqual([]);
    }),
  );
});
