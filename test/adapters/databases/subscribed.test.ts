import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { SLOW_START, withProgram } from '../../support/program.js';
import { serverVariables } from '../../support/servers.js';

const play = async (CLIENT, use) =>
  withProgram(
    new URL('fixtures/subscribed.js', import.meta.url),
    { env: { ...SLOW_START, ...(await serverVariables('postgres', 'redis')), CLIENT } },
    use,
  );

test.concurrent("a cycle through a guard is confirmed beside a database's idle connection", () =>
  play('idle', async (program) => expect((await program.finding()).kind).toBe('deadlock')),
);

test.concurrent.for(['pg', 'postgres', 'ioredis', 'redis'])('it is not beside a subscription: %s', (client) =>
  play(client, async (program) => {
    await program.finding(({ kind }) => kind === 'deadlock');
    await sleep(2000);
    expect(program.findings.map(({ confidence }) => confidence)).toEqual(['suspected']);
  }),
);
