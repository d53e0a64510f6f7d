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

test('the history is bounded, and counts what it drops', () => {
  const ledger = new Ledger();
  for (let at = 0; at < 150; at++) ledger.update([seen('suspected', `key ${at}`)], at);
  expect([ledger.findings.length, ledger.dropped]).toEqual([101, 49]);
});
