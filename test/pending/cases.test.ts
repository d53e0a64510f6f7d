/**
 * Hangs with no lock in them, asked about as a user would. A case's header lists the `ways` in which its lines can be known.
 * `waiter` marks the line that is stuck, or that made what keeps the process alive, `holder` the line that made what it waits
 * for, and `handler` a request's handler.
 */
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { departuresFromSchema } from '../report/schema.js';
import { readCases } from '../support/cases.js';
import { COMMAND, runCommand, withProgram } from '../support/program.js';

const cases = ['everyday', 'reports'].flatMap((folder) => readCases(join(import.meta.dirname, 'fixtures', folder)));
const askedBy = (way) => cases.filter(({ ways }) => ways.includes(way)).map((each) => [each.name, each]);

function linesIn(value, file) {
  if (typeof value !== 'object' || value === null) return [];
  return value.file === file ? [value.line] : Object.values(value).flatMap((inner) => linesIn(inner, file));
}

const names = (value, file, lines) => lines.length === 0 || linesIn(value, file).some((line) => lines.includes(line));

describe.concurrent('an everyday hang', () => {
  test.for(askedBy('run'))('is told of by `run`: %s', async ([, { file, waiters, holders }]) => {
    await withProgram(COMMAND, { register: false, args: ['run', file] }, async (program) => {
      await program.until(({ log }) => names(log, file, waiters) && names(log, file, holders));
      expect(departuresFromSchema(program.report)).toEqual([]);
    });
  });

  test.for(askedBy('log'))('is logged by the preload: %s', async ([, { file, waiters, handlers }]) => {
    await withProgram(file, {}, async (program) => {
      await program.until(({ report }) => names(report?.findings, file, [...waiters, ...handlers]));
      expect(program.report.findings.map(({ confidence }) => confidence)).not.toContain('confirmed');
    });
  });

  // A blocked loop is tested with the watchdog.
  test.for(askedBy('dump').filter(([, { ways }]) => !ways.includes('log')))(
    'leads a dump: %s',
    async ([, { file, waiters }]) => {
      await withProgram(file, {}, async (program) => {
        const report = await program.until(async ({ pid }) => {
          const { stdout } = await runCommand(['dump', String(pid), '--format', 'json']);
          return stdout && names(JSON.parse(stdout).pending?.slice(0, 3), file, waiters) && JSON.parse(stdout);
        });
        expect(departuresFromSchema(report)).toEqual([]);
      });
    },
  );
});
