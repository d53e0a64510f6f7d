import { expect, test } from 'vitest';
import { lineOf, runProgram, withProgram } from '../support/program.js';
import { fixes, hangs } from './fixtures/rfd-609.js';

const fixture = (name) => new URL(`fixtures/${name}.js`, import.meta.url);

test("in a live process, RFD 609's shapes are confirmed at their lines, and its fixes finish", () =>
  withProgram(fixture('under-watchdog'), { keepAlive: true }, async (program) => {
    await program.until(() => program.stdout.endsWith('\n'));
    const ends = JSON.parse(program.stdout);
    for (const name in hangs) expect(ends[name], name).toMatchObject({ kind: 'futurelock', confidence: 'confirmed' });
    for (const name in fixes) expect(ends[name], name).toBe('finished');
    expect(program.findings.filter(({ resource }) => resource.name in fixes)).toEqual([]);
    expect(ends.crossing).toMatchObject({ kind: 'deadlock', confidence: 'confirmed' });

    const [asks, pins, stops] = ['// asks', '// pins', '// stops'].map((mark) => lineOf(fixture('rfd-609'), mark));
    const linesOf = (stack) => stack.map(({ line }) => line);
    const [holder] = ends.inArm.holders;
    expect([holder.name, ends.orderedStream.holders[0].name]).toEqual(['first', 'work[1]']);
    expect(linesOf(holder.stack)).toEqual([asks, pins]);
    expect(linesOf(holder.stoppedAt)).toEqual([asks, stops]);
    expect(linesOf(ends.inArm.waiters[0].stack)).toEqual([asks, stops]);
  }));

test('the error of a task that nobody joins is never swallowed', async () => {
  const { code, stderr } = await runProgram(fixture('unjoined'), { register: false });
  expect(code).toBe(1);
  expect(stderr).toContain('Error: spawner has ended');
  expect(stderr).toContain('task "job" failed, and nothing has joined it: Error: spawner runs on');
  expect(stderr).not.toContain('Error: joined late');
});

test("tracking keeps none of the user's objects alive", async () => {
  const { stdout } = await runProgram(fixture('memory'), { register: false, nodeArgs: ['--expose-gc'] });
  expect(JSON.parse(stdout)).toEqual([]);
});
