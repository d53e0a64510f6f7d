import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { escape, Graph } from './graphs.js';

describe('cycles', () => {
  test('re-entry is a confirmed deadlock that tells its cycle', () => {
    const graph = new Graph();
    const lock = graph.resource({ name: 'settings' });
    const hold = graph.holdAndWait(lock, lock);
    const [finding, ...others] = graph.findings();
    expect(others).toEqual([]);
    expect(finding).toMatchObject({ kind: 'deadlock', confidence: 'confirmed', resource: { name: 'settings' } });
    expect(finding.holders[0].stack[0].line).toBe(hold);
    expect(finding.cycle.map((step) => step.text)).toEqual([
      'a holder asked for mutex "settings"',
      'before it lets go, it waits for mutex "settings" again',
    ]);
  });

  test('a ring is one finding, whose unnamed locks are told apart', () => {
    const graph = new Graph();
    const locks = [graph.resource(), graph.resource(), graph.resource()];
    locks.forEach((lock, at) => graph.holdAndWait(lock, locks[(at + 1) % 3]));
    expect(graph.verdicts()).toEqual(['confirmed deadlock']);
    expect(graph.findings()[0].holders.map((holder) => holder.resource)).toEqual(['mutex #1', 'mutex #2', 'mutex #3']);
  });

  test('a ring of 4,000 locks does not overflow the stack', () => {
    const graph = new Graph();
    const locks = Array.from({ length: 4000 }, () => graph.resource());
    locks.forEach((lock, at) => graph.holdAndWait(lock, locks[(at + 1) % locks.length]));
    expect(graph.verdicts()).toEqual(['confirmed deadlock']);
  });

  test('a nested request is fine while another holder can finish', () => {
    const graph = new Graph();
    const pool = graph.resource({ capacity: 2 });
    graph.holdAndWait(pool, pool);
    graph.hold(pool, [graph.timer()]);
    expect(graph.verdicts()).toEqual([]);
  });

  test.each([
    [2, []],
    [3, ['confirmed deadlock']],
  ])('two holders that each want %i more of 2 free permits', (wants, verdicts) => {
    const graph = new Graph();
    const memory = graph.resource({ capacity: 10, free: 2 });
    for (let holder = 0; holder < 2; holder++) graph.holdAndWait(memory, memory, { permits: 4, wants });
    expect(graph.verdicts()).toEqual(verdicts);
  });

  test('a wait for idleness needs every holder, however much is free', () => {
    const graph = new Graph();
    const queue = graph.resource({ capacity: Infinity, free: Infinity });
    graph.holdAndWait(queue, queue, { wants: 'idle' });
    expect(graph.verdicts()).toEqual(['confirmed deadlock']);
  });

  test.each([
    ['any', []],
    ['all', ['confirmed deadlock']],
  ])('a holder that needs %s of a timer and its own lock', (needs, verdicts) => {
    const graph = new Graph();
    const lock = graph.resource();
    graph.hold(lock, [graph.actor([graph.wait(lock), graph.timer()], { needs })]);
    expect(graph.verdicts()).toEqual(verdicts);
  });

  test('what waits behind a hang belongs to its finding', () => {
    const graph = new Graph();
    const [inner, outer] = [graph.resource(), graph.resource()];
    graph.holdAndWait(inner, inner);
    graph.holdAndWait(outer, inner);
    graph.wait(outer, { count: 5000 });
    expect(graph.findings().map(({ summary }) => summary)).toEqual([
      expect.stringContaining('5,002 waiters are stuck'),
    ]);
  });
});

describe('ways out', () => {
  const leak = (certainty, age) => {
    const graph = new Graph();
    const lock = graph.resource();
    graph.hold(lock, [], { fault: 'not-released', escapes: certainty ? [escape(certainty)] : [], age });
    graph.wait(lock, { age });
    return graph;
  };

  test.each([
    [undefined, 0.5, []],
    [undefined, 2, ['confirmed leak']],
    ['possible', 2, ['suspected leak']],
    ['likely', 2, []],
    ['likely', 7, ['suspected leak']],
    ['sure', 1000, []],
  ])('one that is %s, after %d thresholds', (certainty, age, verdicts) => {
    expect(leak(certainty, age).verdicts()).toEqual(verdicts);
  });

  test('a suspicion says what is unknown', () => {
    expect(leak('possible', 2).findings()[0].unknown).toEqual(['It is possible.']);
  });

  test('impatience suspects at once, and never confirms', () => {
    expect(leak('likely', 0).verdicts({ impatient: true })).toEqual(['suspected leak']);
  });

  test('none is left once nothing can run', () => {
    expect(leak('sure', 0).verdicts({ drained: true })).toEqual(['confirmed leak']);
  });

  test('one that leads through the hang itself is none', () => {
    const graph = new Graph();
    const lock = graph.resource();
    const helper = graph.actor([graph.wait(lock)]);
    graph.hold(lock, [helper], { escapes: [escape('sure', helper)] });
    expect(graph.verdicts()).toEqual(['confirmed deadlock']);
  });
});

describe('entries', () => {
  test('an idle consumer is no finding, unless it is an entry and nothing can run', () => {
    const graph = new Graph();
    const consumer = graph.actor([graph.wait(graph.resource({ kind: 'channel', escapes: [escape('sure')] }))]);
    expect(graph.verdicts({ drained: true })).toEqual([]);
    graph.entry(consumer);
    expect(graph.verdicts()).toEqual([]);
    expect(graph.verdicts({ drained: true })).toEqual(['confirmed stall']);
  });

  test('only the entry behind a hang is stuck', () => {
    const graph = new Graph();
    const lock = graph.resource();
    graph.holdAndWait(lock, lock);
    graph.entry(graph.actor([graph.wait(lock)]));
    graph.entry(graph.timer());
    expect(graph.analyse().entries.map((entry) => entry.stuck)).toEqual([true, false]);
  });
});

test('a fingerprint ignores folders, and follows the line', () => {
  const fingerprint = (file, line) => {
    const graph = new Graph();
    const lock = graph.resource();
    graph.hold(lock, [], { fault: 'not-released', stack: [{ file, line, column: 1 }] });
    graph.wait(lock);
    return graph.findings()[0].fingerprint;
  };
  expect(fingerprint('/srv/v1/db.js', 7)).toBe(fingerprint('C:\\app\\db.js', 7));
  expect(fingerprint('/srv/v1/db.js', 7)).not.toBe(fingerprint('/srv/v1/db.js', 8));
});

test('a deadlock is confirmed exactly when no order of grants lets every task finish', () => {
  const amount = fc.record({ pool: fc.nat(2), permits: fc.integer({ min: 1, max: 3 }) });
  const task = fc.record({ has: amount, wants: fc.option(amount) });
  const state = fc.record({ free: fc.array(fc.nat(1), { minLength: 3, maxLength: 3 }), tasks: fc.array(task) });
  const property = fc.property(state, ({ free, tasks: drawn }) => {
    const capacity = (pool) => drawn.reduce((sum, { has }) => sum + (has.pool === pool ? has.permits : 0), free[pool]);
    const tasks = drawn.map(({ has, wants }) => ({ has, wants: wants?.permits <= capacity(wants?.pool) && wants }));
    const graph = new Graph();
    const pools = free.map((left, pool) => graph.resource({ capacity: capacity(pool), free: left }));
    for (const { has, wants } of tasks) {
      const next = wants ? graph.wait(pools[wants.pool], { wants: wants.permits }) : graph.timer();
      graph.hold(pools[has.pool], [graph.actor([next])], { permits: has.permits });
    }

    const available = [...free];
    const left = new Set(tasks);
    const canFinish = ({ wants }) => !wants || wants.permits <= available[wants.pool];
    for (let next; (next = [...left].find(canFinish)); left.delete(next)) available[next.has.pool] += next.has.permits;
    expect([...new Set(graph.verdicts())]).toEqual(left.size > 0 ? ['confirmed deadlock'] : []);
  });
  fc.assert(property, { seed: 609, numRuns: 1000 });
});
