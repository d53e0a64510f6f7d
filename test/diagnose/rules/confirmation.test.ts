import { describe, expect, test } from 'vitest';
import { Graph, NOW, THRESHOLD } from '../graphs.js';

const ago = (thresholds) => NOW - thresholds * THRESHOLD;

/** A holder that waits for its own resource again. */
function cycle(form, { age = 2, work = [], kind = 'mutex', wait = {}, canAnyoneRelease = false } = {}) {
  const graph = new Graph();
  const resource = graph.resource({ kind, age });
  const holder = graph.actor([graph.wait(resource, { age, ...wait })], { age });
  const held = form === 'job' ? { job: holder } : { guard: { holders: [{ kind: 'function', node: holder }] } };
  const byGuard = form === 'job' ? undefined : { id: 'g1', canAnyoneRelease };
  graph.hold(resource, [], { age, claim: held, byGuard });
  graph.work = work;
  return Object.assign(graph, { holder });
}

describe('a cycle of jobs', () => {
  test.each([
    ['no work', [], 'confirmed'],
    ['a timer that was pending and is due soon', [{ kind: 'timer', since: ago(3), dueAt: ago(-3) }], 'suspected'],
    ['a timer that is due late', [{ kind: 'timer', since: ago(3), dueAt: ago(-5) }], 'confirmed'],
    ['a timer that was set since', [{ kind: 'timer', since: ago(1), dueAt: ago(-1) }], 'confirmed'],
    ['an interval and a socket', [{ kind: 'interval', since: ago(3), dueAt: NOW }, { kind: 'io' }], 'confirmed'],
  ])('beside %s', (_, work, confidence) => {
    expect(cycle('job', { work }).verdicts()).toEqual([`${confidence} deadlock`]);
  });

  test('is early beside a timer that fires before the next check', () => {
    const { findings } = cycle('job', { work: [{ kind: 'timer', since: ago(3), dueAt: ago(-0.1) }] }).analyse();
    expect(findings).toMatchObject([{ isEarly: true, finding: { confidence: 'suspected' } }]);
  });
});

describe('a cycle through a guard', () => {
  test('is confirmed at once when nothing else is under way', () => {
    expect(cycle('guard').verdicts()).toEqual(['confirmed deadlock']);
  });

  test.each(['timer', 'interval', 'library-timer', 'io', 'child', 'worker', 'server', 'signal', 'atomic-wait'])(
    'beside %s, first says that it may have been handed on',
    (kind) => {
      const [{ finding, isOnlyDelayed }] = cycle('guard', { work: [{ kind }] }).analyse().findings;
      expect(finding).toMatchObject({
        confidence: 'suspected',
        summary: expect.stringMatching(/^The mutex may have been handed on/),
      });
      expect(isOnlyDelayed).toBe(true);
    },
  );

  test('is never confirmed by time alone', () => {
    expect(cycle('guard', { age: 1e6, work: [{ kind: 'io' }] }).verdicts()).toEqual(['suspected deadlock']);
  });

  test.each([
    [['g1'], false, 'confirmed'],
    [['g2'], false, 'suspected'],
    [['g1'], true, 'suspected'],
  ])('with %j sealed, where anyone can release: %s, is %s', (sealedGuards, canAnyoneRelease, confidence) => {
    const graph = cycle('guard', { work: [{ kind: 'server' }], canAnyoneRelease });
    expect(graph.analyse().findings[0].guardsToSeal).toEqual(canAnyoneRelease ? undefined : ['g1']);
    expect(Object.assign(graph, { sealedGuards }).verdicts()).toEqual([`${confidence} deadlock`]);
  });

  test('waits beside a backlog that may move, and not beside one that is stuck', () => {
    const graph = cycle('guard');
    graph.wait(graph.resource({ uid: 'paced', free: 1 }));
    const beside = (resource) => Object.assign(graph, { work: [{ kind: 'backlog', resource }] }).verdicts();
    expect(beside('paced')).toEqual(['suspected deadlock']);
    expect(beside('too young to be described')).toEqual(['suspected deadlock']);
    expect(beside(graph.nodes[0].uid)).toEqual(['confirmed deadlock']);
  });

  test.each([
    [{ isTest: true }, { tests: [2] }, 'confirmed'],
    [{ isTest: true }, { tests: [1] }, 'suspected'],
    [{ isTest: true }, { tests: [2], isOfSetUp: true }, 'suspected'],
    [{ isTest: true, outer: [2] }, { tests: [2] }, 'suspected'],
    [{ isTest: true, outer: [2] }, { tests: [3, 2] }, 'confirmed'],
    [{}, { since: ago(100) }, 'suspected'],
  ])('behind the entry %j, with work %j, is %s', (entry, origin, confidence) => {
    const graph = cycle('guard', { work: [{ kind: 'interval', ...origin }] });
    graph.entry(graph.holder, entry);
    expect(graph.verdicts()).toEqual([`${confidence} deadlock`]);
  });
});

test("a timeout hides a mutex's cycle, and keeps a pool's suspected", () => {
  expect(cycle('guard', { wait: { canEnd: true } }).verdicts()).toEqual([]);
  const pool = cycle('guard', { kind: 'pool', wait: { canEnd: true }, age: 1000 });
  expect(pool.analyse().findings).toMatchObject([{ finding: { kind: 'deadlock', confidence: 'suspected' } }]);
  expect(pool.analyse().findings[0].isOnlyDelayed).toBeUndefined();
});

describe('when the event loop runs dry', () => {
  function behind(way) {
    const graph = new Graph();
    const resource = graph.resource();
    graph.hold(resource, [], { claim: { job: graph.actor([], { role: 'promise', waysOut: [{ way }] }) } });
    return Object.assign(graph, { waiter: graph.actor([graph.wait(resource)]) });
  }

  test('a waiter behind a holder that could never have released is confirmed', () => {
    expect(behind('by-hand').verdicts({ drained: true })).toEqual(['confirmed stall']);
  });

  test("a holder that sleeps on an unref'd timer matters only if the entry waits for it", () => {
    const graph = behind('timer');
    expect(graph.verdicts({ drained: true })).toEqual([]);
    graph.entry(graph.waiter);
    expect(graph.verdicts({ drained: true })).toEqual(['confirmed stall']);
  });
});

test.each([
  ['nobody', () => {}, []],
  ['the entry', (graph, waiter) => graph.entry(waiter), ['confirmed stall']],
  ['an old request', (graph) => graph.work.push({ kind: 'request', since: ago(2) }), ['suspected stall']],
  ['a young request', (graph) => graph.work.push({ kind: 'request', since: NOW }), []],
])('a discarded waiter that %s waits for', (_, arrange, verdicts) => {
  const graph = new Graph();
  const discardedAt = [{ file: '/app/a.js', line: 99, column: 1 }];
  arrange(graph, graph.actor([graph.wait(graph.resource({ free: 1 }), { discardedAt })]));
  expect(graph.verdicts()).toEqual(verdicts);
});

test('an acquire that timed out names who held the pool, however young it was', () => {
  const graph = new Graph();
  const pool = graph.resource({ kind: 'pool' });
  const [hold, wait] = [graph.hold(pool, [], { age: 0.5 }), graph.wait(pool, { age: 0.2, timedOutAt: NOW })];
  const [{ finding, isOver }, ...others] = graph.analyse({ drained: true }).findings;
  expect({ isOver, others }).toEqual({ isOver: true, others: [] });
  expect(finding).toMatchObject({
    confidence: 'suspected',
    holders: [{ stack: [{ line: hold }], durationMs: 50 }],
    waiters: [{ stack: [{ line: wait }] }],
  });
});
