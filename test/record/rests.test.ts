/** The promise hook rests while a service is busy, and what forms meanwhile must still be found. */
import { describe, expect, test } from 'vitest';
import { found, serving as servingWith } from './resting.js';

const serving = (scenario, check) => servingWith('busy-service.mjs', scenario, check);

describe.runIf(process.platform === 'linux').concurrent('in a busy service', () => {
  test.for([
    'awaits',
    'returns a combinator',
    'returns the request',
    'goes through another queue',
    'is garbage, with its limiter',
  ])('a cycle is confirmed if its job %s', (scenario) =>
    serving(scenario, async (program) => {
      const finding = await found(program, ({ confidence }) => confidence === 'confirmed');
      expect(finding).toMatchObject({ kind: 'deadlock' });
      expect(finding.holders[0].stack[0].file).toContain('busy-service');
    }),
  );

  test.for(['has a time-out of its own making', 'races a timer', 'is only slow'])(
    'nothing is confirmed of a job that %s',
    (scenario) =>
      serving(scenario, async (program) => {
        await program.until(({ stdout }) => stdout.includes('done'));
        expect(program.findings.filter(({ confidence }) => confidence === 'confirmed')).toEqual([]);
      }),
  );

  test('a waiter that was discarded is named', () =>
    serving('discards a waiter', (program) => found(program, ({ summary }) => summary.includes('discarded'))));

  test.for([
    ['leaves a body unread', 'futurelock'],
    ['takes a guard', 'deadlock'],
  ])('code that %s is a %s', ([scenario, kind]) =>
    serving(scenario, (program) => found(program, (finding) => finding.kind === kind)),
  );
});
