import { expect, test } from 'vitest';
import { analyse } from '../../dist/diagnose/index.js';
import { waitOfHolder, pendingOf } from '../../dist/diagnose/pending.js';
import { combined } from '../../dist/diagnose/threads.js';

const at = (line, file = '/app/a.js') => ({ file, line, column: 1 });
const inLibrary = (line) => at(line, '/app/node_modules/@scope/queue/index.js');
const takenAt = 100_000;
const event = (name, more = {}) => ({ kind: 'promise', stack: [], events: [{ name, ...more }] });
const request = (route, since, changes = {}) => ({
  method: 'GET',
  route,
  state: 'unanswered',
  stack: [at(5)],
  since,
  ...changes,
});
const findStalls = (facts, threshold) =>
  analyse({ takenAt, drained: false, nodes: [], entries: [], uncovered: [], facts }, { threshold }).findings;
const labels = (facts) => pendingOf({ takenAt, ...facts }).map(({ label, idle }) => (idle ? `idle: ${label}` : label));

test('equal waits are merged, with the age of the oldest and the user’s frames apart from the one that waits', () => {
  const wait = (since, line) => ({ stack: [inLibrary(line), at(1), at(2)], since, count: 2 });
  expect(pendingOf({ takenAt, waits: [wait(99_000, 7), wait(60_000, 8)] })).toEqual([
    {
      type: 'await',
      label: 'a promise inside @scope/queue',
      count: 4,
      durationMs: 40_000,
      stack: [at(1), at(2)],
      related: [{ caption: 'inside', stack: [inLibrary(8)] }],
    },
  ]);
});

test('what cannot end comes first, and what idles by design last', () => {
  const facts = {
    handles: [
      { kind: 'interval', timeoutMs: 1000, stack: [inLibrary(3)] },
      { kind: 'server', address: '[::]:80', stack: [at(30)] },
      { kind: 'timer', timeoutMs: 60_000, stack: [], callback: at(31) },
    ],
    requests: [request('/a', 0)],
    waits: [
      { stack: [at(20)], on: event('SIGTERM', { emitter: 'process' }) },
      { stack: [at(21)], on: event('job'), count: 50 },
      { stack: [at(6)], on: event('warm'), functions: [at(5)] },
      { stack: [at(22)], on: event('message', { state: 'exited', exit: 1 }) },
    ],
  };
  expect(labels(facts)).toEqual([
    'an event, "message"',
    'an event, "warm"',
    'GET /a',
    'an event, "job"',
    'a timer of 1m',
    'idle: an event, "SIGTERM"',
    'idle: a server listening on [::]:80',
    'idle: an interval of 1s, in @scope/queue',
  ]);
});

test('a silent peer is the bottom of the await on its line, and is not listed again', () => {
  const exchange = { method: 'GET', phase: 'reading-body', bytesReceived: 10, bytesAnnounced: 2000 };
  const socket = { state: 'open', bytesRead: 90, bytesWritten: 40, activeAt: 70_000, exchange };
  const handles = [{ kind: 'socket', address: 'billing:80', timeoutMs: 0, stack: [at(9)], socket }];
  expect(pendingOf({ takenAt, waits: [{ stack: [at(9), at(2)] }], handles })).toMatchObject([
    {
      type: 'await',
      label: 'an HTTP GET to billing:80',
      notes: ['10 of 2,000 bytes received', 'silent for 30s', 'no time-out is set on the socket'],
    },
  ]);
});

test('a timer that nobody awaits is listed, although one from the same line is awaited', () => {
  const handles = ['p1', 'p2'].map((uid) => ({ kind: 'timer', uid, timeoutMs: 1000, stack: [at(3)] }));
  const on = { kind: 'promise', stack: [], handles: [handles[0]] };
  const listedWith = (count) =>
    pendingOf({ takenAt, handles, waits: [{ stack: [at(9)], promises: ['p3'], count, on }] }).map((entry) => [
      entry.type,
      entry.count,
    ]);
  expect(listedWith(1)).toEqual([
    ['await', 1],
    ['handle', 1],
  ]);
  // A crowd describes only its first.
  expect(listedWith(2)).toEqual([['await', 2]]);
});

test('any number of different entries gives a bounded list that counts them all', () => {
  const entries = pendingOf({ takenAt, waits: Array.from({ length: 1000 }, (_, line) => ({ stack: [at(line)] })) });
  expect(entries).toHaveLength(201);
  expect(entries.reduce((sum, { count }) => sum + count, 0)).toBe(1000);
});

test('a request stalls after six thresholds with no response begun', () => {
  const requests = [
    request('/old', 94_000),
    request('/young', 94_001),
    request('/new'),
    request('/feed', 0, { state: 'streaming' }),
  ];
  expect(findStalls({ takenAt, requests }, 1000).map(({ finding }) => finding)).toMatchObject([
    { kind: 'stall', confidence: 'suspected', request: { method: 'GET', route: '/old' } },
  ]);
});

test('a middleware that swallows every route is one finding', () => {
  const requests = Array.from({ length: 500 }, (_, index) => request(`/${index}`, index, { entered: 'middleware' }));
  const [{ finding }, ...others] = findStalls({ takenAt, requests }, 1000);
  expect([finding.summary, others]).toEqual(['500 requests for 500 routes have had no response.', []]);
  expect(finding.waiters.reduce((sum, { count }) => sum + count, 0)).toBe(500);
});

test('however many handlers are stuck, every request is counted', () => {
  const requests = Array.from({ length: 66 }, (_, line) => request(`/${line}`, 0, { stack: [at(line)], count: 150 }));
  const waiters = findStalls({ takenAt, requests }, 1000).flatMap(({ finding }) => finding.waiters);
  expect(waiters.reduce((sum, { count }) => sum + count, 0)).toBe(9900);
});

test('a close() stalls behind its connections', () => {
  const connections = [{ state: 'upgraded' }, { state: 'upgraded' }, { state: 'request', request: request('/a', 0) }];
  const [{ finding }] = findStalls({ takenAt, closes: [{ stack: [at(1)], since: 0, connections }] }, 1000);
  expect(finding).toMatchObject({
    summary: 'server.close() is waiting for 3 connections to end.',
    holders: [{ count: 2 }, { count: 1, stack: [at(5)], state: 'has had no response to GET /a' }],
    waiters: [{ stack: [at(1)] }],
  });
});

test('a holder with no tie is given a wait only if no other could be its own', () => {
  const waits = [{ stack: [at(1), at(9)], on: event('ready') }];
  expect(waitOfHolder(undefined, { stack: [at(9)] }, { takenAt, waits })).toMatchObject({
    phrase: 'an event, "ready"',
    stack: [at(1), at(9)],
  });
  expect(
    waitOfHolder(
      undefined,
      { stack: [at(9)] },
      { takenAt, waits: [...waits, { stack: [at(2), at(9)], on: event('other') }] },
    ),
  ).toBeUndefined();
});

test('a holder is given its own wait, although another passes through the same line', () => {
  const wait = (id, name, count = 1) => ({ stack: [at(1), at(9)], promises: [id], on: event(name), count });
  const ofHolder = (...waits) => waitOfHolder(undefined, { id: 'p1', stack: [at(9)] }, { takenAt, waits })?.phrase;
  expect(ofHolder(wait('p2', 'other'), wait('p1', 'ready'))).toBe('an event, "ready"');
  expect(ofHolder(wait('p2', 'other'))).toBeUndefined();
  expect(ofHolder(wait('p2', 'ready'), wait('p1', 'ready', 5))).toBe('an event, "ready"');
  expect(ofHolder(wait('p2', 'other'), wait('p1', 'ready', 5))).toBeUndefined();
});

test("a client's address is shown only if it is this machine's", () => {
  const inbound = (address) => ({ kind: 'socket', stack: [], address, socket: { state: 'inbound' } });
  const connections = ['203.0.113.7', '::1'].map((address) => ({ state: 'open', address }));
  const handles = ['203.0.113.7:51000', '[2001:db8::1]:51000', '127.0.0.1:51000'].map(inbound);
  const said = JSON.stringify(pendingOf({ takenAt, handles, closes: [{ stack: [at(1)], connections }] }));
  expect(said.match(/from [\w.:]+/g)).toEqual(['from ::1', 'from 127.0.0.1']);
});

test('a recorded wait keeps the ties of every wait that memory has at its line', () => {
  const found = [['GET /a'], ['GET /b'], []].map((ties) => ({ stack: [at(7)], ties }));
  expect(combined([{ stack: [at(7)], count: 3 }], found, true)).toMatchObject([{ ties: ['GET /a', 'GET /b'] }]);
});
