import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { lineOf, runProgram } from '../support/program.js';

const SCENES = fileURLToPath(new URL('fixtures/scenes.js', import.meta.url));
const at = (marker) => ({ file: SCENES, line: lineOf(SCENES, `// ${marker}`) });

async function factsOf(scene, heap = 'always') {
  const { stdout, stderr } = await runProgram(SCENES, { register: false, args: [scene, heap] });
  expect(stderr).toBe('');
  expect(stdout).not.toContain('secret');
  return JSON.parse(stdout);
}

const waitAt = ({ waits }, marker) => waits.filter(({ stack }) => stack[0].line === at(marker).line);

test('each wait is counted once, with what is at its bottom', async () => {
  const facts = await factsOf('awaits');
  expect(facts.waits).toHaveLength(4);
  expect(waitAt(facts, 'leaf')).toMatchObject([{ count: 6, stack: [at('leaf'), at('fans out')] }]);
  expect(waitAt(facts, 'sleeps')).toMatchObject([{ count: 1, on: { handles: [{ timeoutMs: 3_600_000 }] } }]);
  const [listens] = waitAt(facts, 'listens');
  expect(listens).toMatchObject({
    count: 30,
    on: { events: expect.arrayContaining([{ name: 'ready', emitter: 'EventEmitter' }]) },
  });
  expect(waitAt(facts, 'outlives the child')).toMatchObject([
    { count: 1, on: { events: [{ name: 'message', state: 'exited', exit: 0 }] } },
  ]);
  expect(facts.handles).toMatchObject([{ kind: 'timer' }, { kind: 'interval', callback: at('ticks') }]);
});

test('a silent peer and a closing server are seen without a walk of the heap', async () => {
  const { handles, closes } = await factsOf('sockets', 'never');
  const exchanges = handles.map(({ socket }) => socket?.exchange);
  expect(exchanges).toContainEqual({ method: 'GET', phase: 'reading-body', bytesReceived: 3, bytesAnnounced: 9 });
  const request = { route: '/feed', state: 'streaming', stack: [at('streams')] };
  expect(closes).toMatchObject([{ stack: [at('closes')], connections: [{ state: 'request', request }] }]);
});

test('a fetch is tied to its socket, and a close() to the function that awaits it', async () => {
  const { waits, closes } = await factsOf('peers');
  const socket = { address: closes[0].address, socket: { exchange: { method: 'GET', phase: 'awaiting-headers' } } };
  expect(waits).toMatchObject([{ count: 1, stack: [at('fetches')], on: { api: 'fetch', handles: [socket] } }]);
  expect(closes).toMatchObject([{ stack: [at('awaits the close')], connections: [{ state: 'open' }] }]);
});

test('a request has its route and its handler', async () => {
  const { requests } = await factsOf('requests');
  const express = [
    { route: '/gate', entered: 'middleware', stack: [at('middleware')] },
    { route: '/items/:id', stack: [at('express route')] },
  ];
  expect(requests).toMatchObject(
    [
      ...express,
      ...express,
      { route: '/prices/:id', stack: [at('fastify route')] },
      { route: '/koa', stack: [at('koa middleware')] },
      { route: '/h2', stack: [at('http2 handler')] },
    ].map((request) => ({ method: 'GET', state: 'unanswered', ...request })),
  );
});

test('pools are recognised, and tied to the awaits in their queues', async () => {
  const facts = await factsOf('pools');
  const full = (name) => ({ name, inUse: 2, capacity: 2, waiting: 3 });
  const pg = { ...full('pg pool'), waiting: 40 };
  expect(facts.pools).toEqual([
    pg,
    full('mysql2 pool'),
    full('tarn pool'),
    full('sequelize pool'),
    full('generic-pool pool'),
    { name: 'async-mutex lock', waiting: 4 },
    full('async-sema semaphore'),
    { name: 'async-lock lock', inUse: 1, waiting: 4 },
    ...['p-queue queue', 'p-queue queue', 'p-limit limiter', 'fastq queue', 'HTTP agent'].map(full),
  ]);
  expect(waitAt(facts, 'queries')).toMatchObject([{ count: 42, on: { pool: pg } }]);
});
