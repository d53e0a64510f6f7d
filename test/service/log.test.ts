/** What a service says unasked. Nobody dumps it, and only its log is read. */
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { departuresFromSchema } from '../report/schema.js';
import { lineOf, runProgram, withProgram } from '../support/program.js';
import { serverVariables } from '../support/servers.js';

const [NEST, INCIDENTS, THREAD] = ['nest', 'incidents', 'thread'].map((name) =>
  join(import.meta.dirname, `fixtures/${name}.js`),
);
const THRESHOLD_MS = 250;
const at = (marker, file = INCIDENTS) => ({ file, line: lineOf(file, `// ${marker}`) });

/** The last word on each alert. */
const alertsOf = ({ log }) => [
  ...new Map(
    log.flatMap(({ finding }) => (finding && finding.kind !== 'blocked-loop' ? [[finding.fingerprint, finding]] : [])),
  ).values(),
];
const noticesOf = ({ log }) => log.filter(({ event }) => event === 'pending');
const alertWith = (program, matches) => program.until(() => alertsOf(program).find(matches));

async function cause(incident, { env, servers = [] }, use) {
  env = { FUTURELOCK_THRESHOLD: `${THRESHOLD_MS}ms`, ...(await serverVariables(...servers)), ...env };
  return withProgram(INCIDENTS, { args: [incident], env }, async (program) => {
    await program.until(({ stdout }) => stdout.includes('ready'));
    await use(program);
    if (program.report) expect(departuresFromSchema(program.report)).toEqual([]);
  });
}

describe.concurrent.runIf(process.platform === 'linux')('the log', () => {
  test.for(['express', 'fastify'])("has NestJS's own awaits and handlers, on %s", (PLATFORM) =>
    withProgram(NEST, { env: { PLATFORM } }, async (program) => {
      await program.until(() => alertsOf(program).length >= 3);
      const byRoute = Object.fromEntries(
        alertsOf(program).flatMap(({ waiters }) => waiters.map((each) => [each.name, each])),
      );
      expect(byRoute).toMatchObject({
        'GET /quote/:id': { count: 2, stack: [at('quote', NEST)], parkedAt: [at('awaits', NEST)] },
        'GET /total/:id': { parkedAt: [at('awaits', NEST)] },
        'GET /tax/:id': { stack: [at('tax', NEST)], state: expect.stringContaining('without answering') },
        'GET /admin/:id': { stack: [at('guard', NEST)] },
      });
      expect(alertsOf(program)).toHaveLength(3);
      expect(JSON.stringify(alertsOf(program))).not.toContain('node_modules');
    }),
  );

  test('has the handlers that pile up behind clients that gave up, and no long poll that let go', () =>
    cause('impatient', {}, async (program) => {
      const { summary, waiters } = await alertWith(program, Boolean);
      expect([summary, waiters[0].parkedAt[0]]).toMatchObject([
        expect.stringMatching(/\/rates.*given up/),
        at('impatient'),
      ]);
      await sleep(THRESHOLD_MS * 4);
      expect(program.stderr).not.toContain('/updates');
    }));

  test.for([
    ['a loop that polls', 'poll'],
    ['an await whose promise the handler has returned', 'returned'],
  ])('has the line of %s', ([, incident]) =>
    cause(incident, {}, async (program) => {
      expect((await alertWith(program, Boolean)).waiters[0].parkedAt[0]).toMatchObject(at(incident));
    }),
  );

  test.for(['resources', 'light'])('has one alert for a leaked pool and the routes behind it, at %s', (trace) =>
    cause('leak', { servers: ['postgres'], env: { FUTURELOCK_TRACE: trace } }, async (program) => {
      const { summary, holders, stalled } = await alertWith(program, (finding) => finding.stalled?.length === 2);
      expect(holders[0].stack[0]).toMatchObject(at('leak'));
      expect(stalled.map(({ name, count }) => `${count} ${name}`).sort()).toEqual(['1 GET /orders', '2 GET /users']);
      if (trace === 'resources')
        expect(summary).toMatch(/^The pool \(pg\) is still held, since its 2 holders each threw/);
      expect(alertsOf(program)).toHaveLength(1);
      await program.until(({ report }) => report.pending?.length > 0);
    }),
  );

  test.for(['resources', 'light'])('names a pool whose holders call this same process, at %s', (trace) =>
    cause('callsItself', { servers: ['postgres'], env: { FUTURELOCK_TRACE: trace } }, async (program) => {
      const { summary, holders } = await alertWith(program, ({ cycle }) => cycle);
      expect(summary).toMatch(/pool.*cycle/);
      expect(holders[0].parkedAt[0]).toMatchObject(at('calls itself'));
      expect(alertsOf(program)).toHaveLength(1);
    }),
  );

  test('has a BullMQ job that stands at one await, on which unhealthyAfter does not act', () =>
    cause(
      'job',
      { servers: ['redis'], env: { FUTURELOCK_UNHEALTHY_AFTER: '1ms', FUTURELOCK_EXIT: 'hung' } },
      async (program) => {
        const { job, waiters } = await alertWith(program, Boolean);
        expect([job, waiters[0].parkedAt[0]]).toMatchObject([{ library: 'bullmq', queue: 'mail' }, at('job')]);
        await sleep(THRESHOLD_MS * 4);
        expect(program.code).toBeUndefined();
      },
    ));

  test.for([
    ['a long job that keeps going', 'longJob', {}],
    ['a job of a queue that is ignored', 'job', { FUTURELOCK_IGNORE: 'mail' }],
  ])('has nothing of %s', ([, incident, env]) =>
    cause(incident, { servers: ['redis'], env }, async (program) => {
      await sleep(THRESHOLD_MS * 24);
      expect(alertsOf(program)).toEqual([]);
    }),
  );

  test.for(['piscina', 'tinypool', 'worker'])('has the await of the thread that a request waits for: %s', (incident) =>
    cause(incident, {}, async (program) => {
      const { threads, resource } = await alertWith(program, (finding) => finding.threads);
      expect(threads).toMatchObject([
        { stack: [at('in the thread', THREAD)], state: expect.stringContaining('"loaded"') },
      ]);
      expect(resource?.library).toBe(incident === 'worker' ? undefined : incident);
      expect(alertsOf(program)).toHaveLength(1);
    }),
  );

  test('has what is pending when a shutdown stalls, and again when that changes', () =>
    cause('shutdown', {}, async (program) => {
      const steps = () => noticesOf(program).map(({ pending }) => pending[0].stack[0]);
      program.child.kill('SIGTERM');
      await program.until(() => steps().length === 1);
      program.child.stdin.write('\n');
      await program.until(() => steps().length === 2);
      expect(steps()).toMatchObject([at('first step'), at('second step')]);
      expect(noticesOf(program)[0].msg).toContain('SIGTERM');
      // No listener of ours keeps the second signal from ending it.
      program.child.kill('SIGTERM');
      expect(await program.exit()).toBe('SIGTERM');
    }));

  test('has what is pending before exit: hung ends the process, as the report has', async () => {
    const env = { FUTURELOCK_EXIT: 'hung', FUTURELOCK_UNHEALTHY_AFTER: '1ms' };
    const ended = await runProgram(INCIDENTS, { args: ['hung'], env });
    const awaitsIn = ({ pending }) => pending.filter(({ type }) => type === 'await').map(({ stack }) => stack[0]);
    expect([ended.code, awaitsIn(noticesOf(ended).at(-1))[0], awaitsIn(ended.report)[0]]).toMatchObject([
      70,
      at('hung'),
      at('hung'),
    ]);
  });
});

test('where memory cannot be read, the log has the handler, and says once what is missing', () =>
  cause('elsewhere', {}, async (program) => {
    await program.until(() => alertsOf(program).length === 2);
    expect(
      alertsOf(program).map(({ waiters: [{ stack, parkedAt, state }] }) => [
        stack.length,
        parkedAt,
        /answering/.test(state),
      ]),
    ).toEqual([
      [1, undefined, false],
      [1, undefined, false],
    ]);
    expect(program.log.filter(({ event }) => event === 'warning')).toMatchObject([
      { msg: expect.stringContaining('await stacks') },
    ]);
  }));

test('exit: hung ends a process whose stderr is a full socket', () =>
  cause('fullStderr', { env: { FUTURELOCK_EXIT: 'hung', FUTURELOCK_UNHEALTHY_AFTER: '1ms' } }, async ({ child }) => {
    child.stderr.pause();
    child.stdin.write('\n');
    const [code, signal] = await once(child, 'exit');
    expect([70, 'SIGKILL']).toContain(code ?? signal);
  }));

test("watchdog.dump() gives this process's report, and keeps it alive until then", async () => {
  const { stdout } = await runProgram(INCIDENTS, { args: ['asks'] });
  const report = JSON.parse(stdout.split('\n')[0]);
  expect(departuresFromSchema(report)).toEqual([]);
  expect(report.pending.map(({ stack }) => stack[0])).toContainEqual(expect.objectContaining(at('asks')));
});
