import { expect, test } from 'vitest';
import { analyse, judge } from '../../dist/diagnose/index.js';
import { Graph, NOW, THRESHOLD } from './graphs.js';

const at = (line, name) => ({ file: '/app/a.js', line, column: 1, function: name });
const inLibrary = (line) => ({ file: '/app/node_modules/orm/index.js', line, column: 1 });
const ago = (thresholds) => NOW - thresholds * THRESHOLD;
const request = (route, more) => ({
  id: route,
  method: 'GET',
  route,
  state: 'unanswered',
  stack: [at(100 + route.length)],
  since: ago(7),
  read: 'done',
  ...more,
});
const job = (more) => ({ id: 'job', library: 'bullmq', queue: 'mail', stack: [at(50)], since: ago(9), ...more });
const wait = (ties, stack, on = { events: [{ name: 'rate' }] }) => ({
  ties,
  stack,
  on: { kind: 'promise', stack: [], ...on },
});

function diagnose(facts, nodes = []) {
  const snapshot = {
    takenAt: NOW,
    drained: false,
    nodes,
    entries: [],
    uncovered: [],
    facts: { takenAt: NOW, waits: [], ...facts },
  };
  return analyse(judge(snapshot, new Map()).snapshot, { threshold: THRESHOLD }).findings;
}
const findingsOf = (facts, nodes) => diagnose(facts, nodes).map(({ finding }) => finding);

/** Its holder surely has a way out, so it is no finding by itself. */
function fullPool(askedAt) {
  const graph = new Graph();
  const pool = graph.resource({ kind: 'pool' });
  graph.hold(pool, [], { stack: [at(20)], since: ago(8), waysOut: [{ way: 'timer' }] });
  graph.wait(pool, { stack: askedAt, since: ago(7) });
  return graph.nodes;
}

test('routes that wait in one function are one finding, whose fingerprint does not depend on which came first', () => {
  const waits = [wait(['/a', '/bb'], [at(1, 'convert')]), wait(['/ccc'], [at(2, 'ship')])];
  const [both, other] = findingsOf({ requests: ['/a', '/bb', '/ccc'].map((route) => request(route)), waits });
  expect([both.waiters.length, other.waiters.length]).toEqual([2, 1]);
  expect(findingsOf({ requests: [request('/bb')], waits })[0].fingerprint).toBe(both.fingerprint);
});

test("a router's line is never named, and a request is said to have no await only after a read", () => {
  const stalledAs = (changes, waits = []) => findingsOf({ requests: [request('/a', changes)], waits })[0].waiters[0];
  const unknown = stalledAs({ stack: [inLibrary(1)], read: undefined }, [wait(['/a'], [inLibrary(2)])]);
  expect([unknown.stack, unknown.parkedAt, unknown.state]).toEqual([
    [],
    undefined,
    expect.stringContaining('is not known'),
  ]);
  expect([stalledAs({}).state, stalledAs({ read: undefined }).state]).toEqual([
    expect.stringContaining('without answering'),
    undefined,
  ]);
});

test('a stall is no news while its read is under way', () => {
  expect(diagnose({ requests: [request('/a', { read: 'soon' })] })[0].isEarly).toBe(true);
});

test.for([
  ['pile up', { count: 2 }, undefined, 1],
  ['are only one', {}, undefined, 0],
  ['are young', { count: 2, since: ago(5) }, undefined, 0],
  ['are garbage', { count: 2 }, { isDropped: true }, 0],
  ['are kept only by their own response', { count: 2 }, { events: [{ name: 'close', emitter: 'ServerResponse' }] }, 0],
])('handlers whose clients have gone, and that %s', ([, changes, on, findings]) => {
  const requests = [request('/a', { isAbandoned: true, ...changes })];
  expect(findingsOf({ requests, waits: [wait(['/a'], [at(1)], on)] })).toHaveLength(findings);
});

test('handlers pile up even if no holder was found, unless the read was unsteady', () => {
  const waits = [{ ties: ['/a'], stack: [at(1)] }];
  const countAfter = (read) =>
    findingsOf({ requests: [request('/a', { isAbandoned: true, count: 2, read })], waits }).length;
  expect([countAfter('done'), countAfter(undefined)]).toEqual([1, 0]);
});

test.for([
  [{ stillMs: THRESHOLD * 6 }, 1],
  [{ stillMs: THRESHOLD * 5 }, 0],
  [{ isCollected: true }, 1],
  [{}, 0],
])('a job that is %o', ([changes, findings]) => {
  expect(findingsOf({ jobs: [job(changes)] })).toHaveLength(findings);
});

test.for([
  ["the user's line", [at(30)], [inLibrary(1), at(30)]],
  ["a query builder's line", [inLibrary(1)], [inLibrary(1), at(29)]],
])('a full pool is named only once something has stalled behind it, at %s', ([, askedAt, awaitStack]) => {
  const waits = [wait(['/a', 'job'], awaitStack), wait(['/bb'], [at(2)])];
  expect(findingsOf({ waits }, fullPool(askedAt))).toEqual([]);
  const facts = { waits, requests: [request('/a'), request('/bb')], jobs: [job({ stillMs: THRESHOLD * 6 })] };
  expect(findingsOf(facts, fullPool(askedAt))).toMatchObject([
    { resource: { kind: 'pool' }, stalled: [{ name: 'a job of queue "mail"' }, { name: 'GET /a' }] },
    { request: { route: '/bb' } },
  ]);
});

test('of two pools that are asked for at one line, a request is behind the one whose promise it awaits', () => {
  const graph = new Graph();
  for (const name of ['first', 'second']) {
    const pool = graph.resource({ kind: 'pool', name });
    graph.hold(pool, [], { stack: [at(20)], since: ago(8), waysOut: [{ way: 'timer' }] });
    const on = [graph.wait(pool, { stack: [at(30)], since: ago(7) })];
    graph.nodes.push({ type: 'actor', role: 'request', needs: 'any', id: name, on });
  }
  const waits = [{ ...wait(['/a'], [at(30)]), promises: ['second'] }];
  expect(findingsOf({ waits, requests: [request('/a')] }, graph.nodes)).toMatchObject([
    { resource: { name: 'second' }, stalled: [{ name: 'GET /a' }] },
  ]);
});
