import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { lineOf, runProgram } from '../support/program.js';

const SCENES = fileURLToPath(new URL('fixtures/scenes.js', import.meta.url));
const at = (marker) => ({ file: SCENES, line: lineOf(SCENES, `// ${marker}`) });
const waitAt = ({ waits }, marker) => waits.filter(({ stack }) => stack[0].line === at(marker).line);
const inAnyOrder = (items) => expect.arrayContaining(items.map((item) => expect.objectContaining(item)));

// Every recogniser is written once, so each must give the same facts of bytes as of live objects.
describe.concurrent.for(['memory', 'always'])('through %s', (way) => {
  async function factsOf(scene, heap = way) {
    const { stdout, stderr } = await runProgram(SCENES, { register: false, args: [scene, heap] });
    expect(stderr).toBe('');
    expect(stdout).not.toContain('s3cr3t');
    const facts = JSON.parse(stdout);
    // The scene itself waits for a read of memory.
    return { ...facts, waits: facts.waits.filter(({ stack }) => stack[0].line < at('asks').line) };
  }

  test('each wait is counted once, with what is at its bottom', async () => {
    const facts = await factsOf('awaits');
    expect(facts.waits).toHaveLength(4);
    expect(waitAt(facts, 'leaf')).toMatchObject([{ count: 6, stack: [at('leaf'), at('fans out')] }]);
    expect(waitAt(facts, 'sleeps')).toMatchObject([{ count: 1, on: { handles: [{ timeoutMs: 3_600_000 }] } }]);
    const [listens] = waitAt(facts, 'listens');
    expect(listens).toMatchObject({
      count: 30,
      on: { events: inAnyOrder([{ name: 'ready', emitter: 'EventEmitter' }]) },
    });
    expect(waitAt(facts, 'outlives the child')).toMatchObject([
      { count: 1, on: { events: [{ name: 'message', state: 'exited', exit: 0 }] } },
    ]);
    const timers = facts.handles.filter(({ kind }) => kind !== 'port').sort((a, b) => b.kind.localeCompare(a.kind));
    expect(timers).toMatchObject([{ kind: 'timer' }, { kind: 'interval', callback: at('ticks') }]);
  });

  test('a silent peer and a closing server are seen, and need no walk', async () => {
    const { handles, closes } = await factsOf('sockets', way === 'memory' ? way : 'never');
    const exchanges = handles.map(({ socket }) => socket?.exchange);
    expect(exchanges).toContainEqual({ method: 'GET', phase: 'reading-body', bytesReceived: 3, bytesAnnounced: 9 });
    const request = { route: '/feed', state: 'streaming', stack: [at('streams')] };
    expect(closes).toMatchObject([{ stack: [at('closes')], connections: [{ state: 'request', request }] }]);
  });

  test('a fetch is tied to its socket, and a close() to the function that awaits it', async () => {
    const facts = await factsOf('peers');
    const { address } = facts.closes[0];
    const socket = { address, socket: { exchange: { method: 'GET', phase: 'awaiting-headers' } } };
    expect(address).toMatch(/^127\.0\.0\.1:\d+$/);
    expect(waitAt(facts, 'fetches')).toMatchObject([{ count: 1, on: { api: 'fetch', handles: [socket] } }]);
    expect(facts.closes).toMatchObject([{ stack: [at('awaits the close')], connections: [{ state: 'open' }] }]);
  });

  test('a request has its route and its handler', async () => {
    const { requests } = await factsOf('requests');
    const express = [
      { route: '/gate', entered: 'middleware', stack: [at('middleware')] },
      { route: '/items/:id', stack: [at('express route')] },
    ];
    const each = requests.flatMap((request) => Array(request.count ?? 1).fill(request));
    expect(each.sort((a, b) => a.stack[0].line - b.stack[0].line)).toMatchObject(
      [
        ...express.flatMap((request) => [request, request]),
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
    // Memory tells the two that are connecting from those in the queue.
    const queued = { count: way === 'memory' ? 40 : 42, on: expect.objectContaining({ pool: pg }) };
    expect(waitAt(facts, 'queries')).toEqual(inAnyOrder([queued]));
    expect(waitAt(facts, 'queries').reduce((sum, { count }) => sum + count, 0)).toBe(42);
  });
});
