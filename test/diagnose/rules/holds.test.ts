import { expect, test } from 'vitest';
import { judge } from '../../../dist/diagnose/index.js';
import { Graph } from '../graphs.js';

const leaked = { holders: [{ kind: 'function', outcome: 'empty' }] };

function queueBehind(claims, age = 7) {
  const graph = new Graph();
  const pool = graph.resource({ capacity: claims.length });
  const wait = graph.wait(pool, { age });
  const holds = claims.map((claim) => graph.hold(pool, [], { age, claim: claim({ graph, wait }) }));
  return Object.assign(graph, { holds });
}

test.each([
  ['work in flight', () => ({ busy: 'Its query may yet finish.' }), [], ['suspected stall']],
  ['a holder that was not observed', () => ({}), [], ['suspected stall']],
  ['a wait in the same function', ({ wait }) => ({ waitsInFunction: [wait] }), [], ['suspected deadlock']],
  ['an unread body', () => ({ unread: 'body' }), [], ['suspected futurelock']],
  ['a finished holder', () => ({ guard: leaked }), ['suspected leak'], ['suspected leak']],
  [
    'a cursor that its holder left',
    () => ({ guard: leaked, unfinished: 'cursor' }),
    ['suspected futurelock'],
    ['suspected futurelock'],
  ],
  ['a hold with a timeout', () => ({ guard: leaked, canEnd: true }), [], []],
])('%s, at first and after six thresholds', (_, claim, atFirst, later) => {
  expect(queueBehind([claim], 2).verdicts()).toEqual(atFirst);
  expect(queueBehind([claim]).verdicts()).toEqual(later);
});

test('a hold that is kept on purpose is blamed only if no other can be', () => {
  const listening = () => ({ guard: leaked, isDedicated: true });
  const lines = (graph) => graph.findings().flatMap(({ holders }) => holders.map(({ stack }) => stack[0].line));
  const [alone, beside] = [queueBehind([listening]), queueBehind([listening, () => ({ guard: leaked })])];
  expect(lines(alone)).toEqual(alone.holds);
  expect(lines(beside)).toEqual([beside.holds[1]]);
});

test.each([
  ['its maker has finished', { resolver: leaked }, ['suspected leak']],
  [
    'its maker left a listener',
    { resolver: { holders: [{ ...leaked.holders[0], handOffs: [{ type: 'listener' }] }] } },
    [],
  ],
  [
    'its function let an earlier call through',
    { lastThrough: [{ file: '/app/a.js', line: 9, column: 1 }] },
    ['suspected stall'],
  ],
  ['nothing is known', {}, []],
])('a promise that is resolved by hand, when %s', (_, byHand, verdicts) => {
  const graph = new Graph();
  graph.actor([graph.actor([], { age: 7, byHand, waysOut: [{ way: 'by-hand' }] })], { age: 7 });
  expect(graph.verdicts()).toEqual(verdicts);
});

test('an age runs from the first look that saw no progress, and judging changes neither the facts nor the memory', () => {
  const look = (takenAt, progress, memory) => {
    const facts = { takenAt, nodes: [{ type: 'actor', on: [], id: 'a', progress }], entries: [] };
    const before = structuredClone([facts, memory]);
    const judged = judge(facts, memory);
    expect([facts, memory]).toEqual(before);
    return { since: judged.snapshot.nodes[0].since, memory: judged.memory };
  };
  const first = look(100, 5);
  expect(look(200, 5, first.memory).since).toBe(100);
  expect(look(200, 6, first.memory).since).toBe(200);
});

test.each([
  [[], ['confirmed deadlock']],
  [[{ way: 'unproven-await' }], []],
])('two promises that wait for each other, with the ways out %j', (waysOut, verdicts) => {
  const graph = new Graph();
  graph.actor([graph.actor([1], { waysOut })]);
  expect(graph.verdicts()).toEqual(verdicts);
});
