import { expect, test } from 'vitest';
import { Ledger } from '../../dist/monitor/ledger.js';

const seen = (confidence, key = 'a') => ({ key, finding: { kind: 'leak', confidence, holders: [], waiters: [] } });
const eventsOf = (ledger, diagnosed, at) => ledger.update(diagnosed, at).map(({ event }) => event);

test('a finding is told once, again when confirmed, and once more when it clears', () => {
  const ledger = new Ledger();
  const series = [[seen('suspected')], [seen('suspected')], [seen('confirmed')], [seen('suspected')], [], []];
  expect(series.map((diagnosed, at) => eventsOf(ledger, diagnosed, at))).toEqual([
    ['found'],
    [],
    ['confirmed'],
    [],
    ['cleared'],
    [],
  ]);
  const iso = (at) => new Date(at).toISOString();
  expect(ledger.findings).toMatchObject([
    { confidence: 'confirmed', foundAt: iso(0), confirmedAt: iso(2), resolvedAt: iso(4) },
  ]);
});

test('an early finding is not told, and does not clear one that was', () => {
  const ledger = new Ledger();
  const early = { ...seen('suspected'), isEarly: true };
  const series = [[early], [seen('suspected')], [early], [seen('confirmed')]];
  expect(series.map((diagnosed, at) => eventsOf(ledger, diagnosed, at))).toEqual([[], ['found'], [], ['confirmed']]);
});

test('the history is bounded, and counts what it drops', () => {
  const ledger = new Ledger();
  for (let at = 0; at < 150; at++) ledger.update([seen('suspected', `key ${at}`)], at);
  expect([ledger.findings.length, ledger.dropped]).toEqual([101, 49]);
});

const on = (key, rest = {}) => ({ key, finding: { confidence: 'suspected', holders: [], waiters: [] }, ...rest });
const timeOut = (resource, at) => on(`timed-out ${resource} ${at}`, { isOver: true });

test('a moment is told once, already resolved, however often it is repeated', () => {
  const ledger = new Ledger();
  const time = new Date(5).toISOString();
  expect(ledger.update([timeOut('n1', 1)], 5)).toMatchObject([{ event: 'found', finding: { resolvedAt: time } }]);
  expect(ledger.update([timeOut('n1', 1)], 6)).toEqual([]);
  expect(ledger.update([timeOut('n1', 7)], 8)).toHaveLength(1);
  expect(ledger.update([], 9)).toEqual([]);
  expect([ledger.state.open.size, ledger.findings.length]).toEqual([0, 2]);
});

test('a moment is not told if a finding on its resource has said as much', () => {
  const ledger = new Ledger();
  ledger.update([on('cycle n1')], 1);
  const events = ledger.update([timeOut('n1', 2), timeOut('n2', 2)], 3);
  expect(events.map(({ event }) => event)).toEqual(['found', 'cleared']);
  expect(ledger.update([timeOut('n1', 2)], 4)).toEqual([]);
});

const crowd = (count, line = 1) =>
  on('a', { finding: { holders: [], waiters: [{ stack: [{ file: 'a', line }], count }] } });

test('a growing crowd is told as it doubles and when it stops, and the report ends with the true count', () => {
  const ledger = new Ledger();
  const counts = [900, 1000, 3000, 5000, 8700, 9900, 9900, 9901, 9901, 9901];
  const told = counts.flatMap((count, at) => ledger.update([crowd(count)], at));
  expect(told.map(({ event, finding }) => `${event} ${finding.waiters[0].count}`)).toEqual([
    'found 900',
    'updated 3000',
    'updated 8700',
    'updated 9900',
  ]);
  expect(ledger.revision).toBe(6);
});

test('a stall that lasts an hour, with new waiters all the time, says ever less', () => {
  const ledger = new Ledger();
  const told = Array.from({ length: 3600 }, (_, at) => ledger.update([crowd(at * 5 + 1, at % 3)], at).length);
  expect(told.reduce((sum, lines) => sum + lines)).toBeLessThan(15);
});
