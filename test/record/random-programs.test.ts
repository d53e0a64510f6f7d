import fc from 'fast-check';
import { afterEach, describe, expect, test } from 'vitest';
import { TokenBucket } from '../../dist/core/site-budget.js';
import { tracing } from '../../dist/core/tracing.js';
import { budgets } from '../../dist/record/promise-sites.js';
import { hooks } from '../../dist/record/hooks.js';
import { startRecorder, watchPromises } from '../../dist/record/watching.js';
import { confirmedIn, play } from './play.js';
import { anyProgram, visibleProgram } from './programs.js';

const RUNS = Number(process.env.RUNS ?? 100);

describe.each([
  ['resources', 0],
  ['resources', 25],
  ['resources', Infinity],
  ['all', Infinity],
])('random programs under trace: %s, with %d looks at the stack', (trace, looks) => {
  const check = (programs, property, stepsPerEvent = fc.constant(0)) => {
    tracing.all = trace === 'all';
    startRecorder();
    watchPromises();
    const played = fc.asyncProperty(programs, fc.boolean(), stepsPerEvent, async (...input) => {
      // The budget refills with time, which would make the runs differ.
      budgets.lines = budgets.holding = budgets.other = new TokenBucket(looks, 0);
      property(await play(...input));
    });
    return fc.assert(played, { seed: 609, numRuns: RUNS });
  };
  afterEach(() => expect(hooks.failed).toBe(false));

  test('nothing that goes on to finish is ever confirmed stuck, though it runs while a snapshot is taken', () =>
    check(
      anyProgram,
      ({ diagnoses, finished, isBlocked }) => {
        if (!isBlocked) expect(diagnoses.flatMap(confirmedIn)).toEqual([]);
        const condemned = diagnoses.flatMap(({ entries }) => entries.filter((entry) => entry.stuck));
        expect(condemned.filter(({ id }) => finished.has(id))).toEqual([]);
      },
      fc.integer({ min: 1, max: 4 }),
    ));

  test('a cycle whose every edge can be seen is a confirmed deadlock', () =>
    check(visibleProgram, ({ diagnoses, isBlocked }) => {
      const kinds = new Set(confirmedIn(diagnoses.at(-1)).map((finding) => finding.kind));
      expect([...kinds]).toEqual(isBlocked ? ['deadlock'] : []);
    }));

  test('no hang goes unreported', () =>
    check(anyProgram, ({ diagnoses, isBlocked }) => {
      if (isBlocked) expect(diagnoses.at(-1).findings).not.toEqual([]);
    }));
});
