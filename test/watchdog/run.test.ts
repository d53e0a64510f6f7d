import { beforeAll, expect, test } from 'vitest';
import { run } from '../../dist/index.js';
import { runProgram } from '../support/program.js';
import { findingLines, fixture, gist, WEDGE } from './support.js';

let outcomes, program;

beforeAll(async () => {
  program = await runProgram(fixture('entries.js'), { register: false });
  outcomes = JSON.parse(program.stdout);
});

test("passes on the entry's result and its error", () => {
  expect(outcomes).toMatchObject({ result: 42, error: { name: 'RangeError', message: 'mine' } });
});

test('rejects with a HangError when the entry is stuck, in a process that stays alive', () => {
  expect(outcomes.stuck).toMatchObject({ name: 'HangError', code: 'ERR_FUTURELOCK_HANG' });
  expect(outcomes.stuck.findings.map(gist)).toContainEqual(WEDGE);
  expect(outcomes.stuck.message).toContain(`wedge.js:${WEDGE.holder.line}`);
});

test('an uncaught HangError shows the caller of run, and leaves its finding open', async () => {
  const example = new URL('../../examples/futurelocked.js', import.meta.url);
  const { code, stderr, findings } = await runProgram(example, { keepAlive: true });
  expect([code, findings]).toMatchObject([1, [{ kind: 'futurelock', confidence: 'confirmed' }]]);
  expect(findings[0].resolvedAt).toBeUndefined();
  expect(stderr.match(/^ {4}at .*/m)[0]).toContain('futurelocked.js');
});

test('the demo shows a diagnosis, and then the fixed program', async () => {
  const { code, stdout } = await runProgram(new URL('../../examples/demo.js', import.meta.url), {
    register: false,
    env: { FUTURELOCK_THRESHOLD: undefined },
  });
  expect([code, stdout]).toEqual([0, expect.stringMatching(/futurelock \(confirmed\).*futurelocked.js:5.*Saved/s)]);
});

test('logs a stuck request, and carries on', () => {
  expect(outcomes.stuckRequest).toBe('served');
  const found = findingLines(program.log).filter(({ event }) => event === 'found');
  expect(found.map(({ finding }) => finding.kind)).toEqual(['deadlock', 'deadlock', 'stall']);
});

test('waits for a drain that is final', () => {
  expect(outcomes.releasedBeforeExit).toBe('revived');
  expect(outcomes.drained).toMatchObject({ name: 'HangError', message: expect.stringMatching(/^stall \(confirmed\)/) });
});

test('leaves the exit code alone under exit: never', () => {
  expect(program.code).toBe(0);
});

test.each([
  [Promise.resolve(), 'run(main), not run(main())'],
  [async function* () {}, 'not both'],
  [undefined, 'of type Undefined'],
])('refuses %o as an entry', async (entry, remedy) => {
  const error = { code: 'ERR_FUTURELOCK_INVALID_ARGUMENT', message: expect.stringContaining(remedy) };
  await expect(run(entry)).rejects.toMatchObject(error);
});

test('starts nothing when it is disabled', async () => {
  const before = [setTimeout, process.listenerCount('exit')];
  expect(await run(async () => 1, { disabled: true })).toBe(1);
  expect([setTimeout, process.listenerCount('exit')]).toEqual(before);
});
