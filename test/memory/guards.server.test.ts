import { describe, expect, test } from 'vitest';
import { databaseUrl } from '../support/postgres.js';
import { runCommand, SLOW_START, withProgram } from '../support/program.js';
import { fixture, isLinux } from './support.js';

const watch = async (place, use) =>
  withProgram(fixture('guards.js'), { args: [place], env: { ...SLOW_START, DATABASE_URL: await databaseUrl() } }, use);
const isDeadlock = ({ kind }) => kind === 'deadlock';

describe.runIf(isLinux)('beside a listening server, a cycle through a guard', () => {
  test.for(['function', 'weak table', 'pg function', 'executor future'])(
    'is confirmed if only a stuck %s has it',
    (place) => watch(place, async (program) => expect(await program.finding()).toMatchObject({ kind: 'deadlock' })),
  );

  test.concurrent.for([
    'nowhere',
    'list',
    'closure',
    'value of a weak table',
    'pg list',
    'pg release',
    'pg prototype',
    'executor list',
  ])('stays suspected if the guard is kept in: %s', (place) =>
    watch(place, async (program) => {
      await program.finding(isDeadlock);
      // Each dump is a read that asks about the guard, and two that agree would confirm it.
      for (let reads = 0; reads < 4; reads++) {
        const { stdout } = await runCommand(['dump', String(program.pid), '--format', 'json']);
        expect(JSON.parse(stdout).findings.filter(isDeadlock)).toMatchObject([{ confidence: 'suspected' }]);
      }
    }),
  );
});
