import { join } from 'node:path';
import { expect, test } from 'vitest';
import { databaseUrl } from '../../support/postgres.js';
import { lineOf, SLOW_START, withProgram } from '../../support/program.js';
import { PLAYER } from './scenarios.js';

const FILE = join(import.meta.dirname, 'fixtures', 'load.js');

async function play(name, use) {
  return withProgram(PLAYER, { args: [FILE, name], env: { ...SLOW_START, DATABASE_URL: await databaseUrl() } }, use);
}

const total = (parties) => parties.reduce((sum, { count }) => sum + count, 0);

test('5,000 requests behind one holder are one finding, counted by line', () =>
  play('crowd', async (program) => {
    const { kind, holders, waiters } = await program.finding((finding) => total(finding.waiters) === 5000);
    expect(program.findings).toHaveLength(1);
    expect(kind).toBe('leak');
    expect(holders.map(({ stack }) => stack[0].line)).toEqual([lineOf(FILE, 'the stuck holder')]);
    expect(Object.fromEntries(waiters.map(({ stack, count }) => [stack[0]?.line, count]))).toEqual({
      [lineOf(FILE, 'one in five')]: 1000,
      [lineOf(FILE, 'four in five')]: 4000,
    });
  }));

test('builders that are all made before any of them runs keep their line', () =>
  play('crowdOfBuilders', async (program) => {
    const { waiters } = await program.finding((finding) => total(finding.waiters) === 1000);
    expect(waiters.map(({ stack }) => stack[0]?.line)).toEqual([lineOf(FILE, 'built at once')]);
  }));

test.for([
  ['rareLeak', 'the rare leak'],
  ['rareLeakInCallback', 'the rare callback'],
])('a line that leaks once in 10,000 requests is named by the time that the pool is drained: %s', ([name, marker]) =>
  play(name, async (program) => {
    const { holders } = await program.finding((finding) => finding.kind === 'leak' && total(finding.holders) === 3);
    const named = holders.filter(({ stack }) => stack.length > 0);
    expect(named.map(({ stack }) => stack[0].line)).toEqual([lineOf(FILE, marker)]);
    // Only the first can be missed: it is what makes every line be recorded.
    expect(total(named)).toBeGreaterThanOrEqual(2);
  }),
);
