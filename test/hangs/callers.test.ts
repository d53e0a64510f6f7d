/** A cycle through a guard is confirmed only if nothing else can call the program's code. */
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { scratchFolder } from '../support/app.js';
import { runProgram, withProgram } from '../support/program.js';

const PROGRAM = new URL('fixtures/released-by.mjs', import.meta.url);
const LIBRARY = join(scratchFolder('callers'), 'node_modules/scheduler/index.js');
const peer = createServer((socket) => socket.on('error', () => {}));

beforeAll(async () => {
  mkdirSync(dirname(LIBRARY), { recursive: true });
  writeFileSync(
    LIBRARY,
    `exports.every = (ms, call) => setInterval(call, ms);
    exports.later = (ms, call) => process.nextTick(() => setTimeout(call, ms).unref());
    exports.subscribe = (port, call) =>
      new Promise((resolve) => require('node:net').connect(port, '127.0.0.1', resolve).on('data', call));`,
  );
  await once(peer.listen(0, '127.0.0.1'), 'listening');
});
afterAll(() => void peer.close());

function deadlockBeside(args) {
  const env = { LIBRARY, PORT: peer.address().port };
  return withProgram(PROGRAM, { args, keepAlive: true, env }, async (program) => {
    const isDeadlock = ({ kind }) => kind === 'deadlock';
    if (args[0] === 'nothing') return program.finding();
    await program.finding(isDeadlock);
    await sleep(400);
    return program.findings.find(isDeadlock);
  });
}

test.concurrent.for(['library', 'executor'])('beside nothing, the cycle on the %s is confirmed', async (lock) => {
  expect(await deadlockBeside(['nothing', lock])).toMatchObject({ kind: 'deadlock', confidence: 'confirmed' });
});

test.concurrent.for([
  ['server', 'executor', 'a listening server'],
  ["library's interval", 'entry', "a library's timer"],
  ['unreferenced server', 'library', 'a listening server'],
  ['unreferenced UDP socket', 'library', 'I/O'],
  ['signal handler', 'library', 'a signal handler'],
  ['Atomics.waitAsync', 'library', 'Atomics.waitAsync'],
  ["library's unreferenced timer", 'library', "a library's timer"],
  ["library's quiet socket", 'library', 'I/O'],
])('beside a %s, the cycle on the %s stays suspected', async ([caller, lock, noun]) => {
  const { confidence, unknown } = await deadlockBeside([caller, lock]);
  expect([confidence, unknown[0]]).toEqual(['suspected', expect.stringContaining(noun)]);
});

test.concurrent(
  'an event loop that is alive for no reason in sight has a job, which may release the guard',
  async () => {
    const nodeArgs = ['--require', join(import.meta.dirname, 'fixtures/hide-proc.cjs')];
    const { code, findings } = await runProgram(new URL('fixtures/job-without-proc.mjs', import.meta.url), {
      nodeArgs,
    });
    expect([code, findings.filter(({ confirmedAt }) => confirmedAt)]).toEqual([0, []]);
  },
);
