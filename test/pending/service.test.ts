import { join } from 'node:path';
import { expect, test } from 'vitest';
import { departuresFromSchema } from '../report/schema.js';
import { lineOf, runCommand, SLOW_START, withProgram } from '../support/program.js';

const SERVERS = join(import.meta.dirname, 'fixtures/servers.js');
const SHUTDOWN = join(import.meta.dirname, 'fixtures/shutdown.js');
const FORGETFUL = join(import.meta.dirname, 'fixtures/forgetful.js');

async function dump({ pid }, ...flags) {
  const { stdout, stderr } = await runCommand(['dump', String(pid), '--format', 'json', ...flags]);
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

test('each kind of server has its stuck requests logged, with the last function that they entered', async () => {
  const at = (marker) => lineOf(SERVERS, `// ${marker}`);
  const expected = {
    'GET /users': at('plain'),
    'GET /two': at('http2'),
    'GET /five/:id': at('express 5'),
    'GET /four': at('express 4'),
    'GET /v4/users/:user/orders': at('mounted'),
    'GET /v5/users/:user/orders': at('mounted'),
    'GET /v4-parser': at('never called'),
    'GET /v5-parser': at('never called'),
    'GET /koa': at('koa'),
    'GET /hooked/:id': at('fastify hook'),
    'GET /prices/:id': at('fastify handler'),
  };
  await withProgram(SERVERS, { env: { ...SLOW_START, FUTURELOCK_IGNORE: '/poll' } }, async (program) => {
    const open = () => program.findings.filter(({ resolvedAt }) => !resolvedAt);
    await program.until(() => open().some(({ waiters }) => waiters[0].count === 2) && open().length >= 11);
    const found = open().map(({ request, waiters }) => [
      `${request.method} ${request.route}`,
      waiters[0].stack[0].line,
    ]);
    // Neither the streaming response, the upgraded connection nor the ignored route is among them.
    expect(Object.fromEntries(found)).toEqual(expected);
    expect(new Set(open().map(({ kind, confidence }) => `${confidence} ${kind}`))).toEqual(
      new Set(['suspected stall']),
    );
    expect(open().find(({ request }) => request.route === '/users').request.traceId).toBe(
      '4bf92f3577b34da6a3ce929d0e0e4736',
    );

    const report = await dump(program, '--deep');
    expect(departuresFromSchema(report)).toEqual([]);
    const awaited = report.pending.find(({ label }) => label === 'an event, "warm"');
    expect(awaited).toMatchObject({ type: 'await', count: 2, stack: [{ line: at('awaits') }] });
    const prices = report.findings.find(({ request }) => request?.route === '/prices/:id');
    expect(prices.waiters[0].parkedAt).toEqual(awaited.stack);
    expect(JSON.stringify(report) + program.stderr).not.toContain('secret');
  });
});

test("a framework's close() that waits is put down to the user's call, and is no leak", async () => {
  await withProgram(SHUTDOWN, { env: SLOW_START }, async (program) => {
    await program.until(() => program.findings.length >= 2);
    expect(program.findings.map(({ kind }) => kind)).toEqual(['stall', 'stall']);
    expect(program.findings.find(({ resource }) => resource.kind === 'server')).toMatchObject({
      holders: [{ stack: [{ line: lineOf(SHUTDOWN, '// streams') }] }],
      waiters: [{ stack: [{ line: lineOf(SHUTDOWN, '// closes') }], state: 'a library called close()' }],
    });
  });
});

test('--trace sees the awaits that leave only garbage, and is turned off again', async () => {
  await withProgram(FORGETFUL, {}, async (program) => {
    await program.until(({ stdout }) => stdout === 'ready\n');
    const [first] = await program.until(async () => {
      const { pending } = await dump(program, '--trace', '200ms', '--deep');
      return /resolver was collected|can never end/.test(pending[0].notes?.join()) && pending;
    });
    expect(first).toMatchObject({
      label: 'a new Promise',
      stack: [{ line: lineOf(FORGETFUL, '// awaits') }],
      related: [{ stack: expect.arrayContaining([expect.objectContaining({ line: lineOf(FORGETFUL, '// made') })]) }],
    });
    program.child.stdin.write('\n');
    await program.until(({ stdout }) => stdout !== 'ready\n');
    expect(program.stdout).toBe('ready\nrestored\n');

    const { pending, unseen } = await dump(program, '--deep');
    expect(pending.filter(({ label }) => label === 'a new Promise')).toEqual([]);
    expect(unseen.join()).toContain('--trace');
  });
});
