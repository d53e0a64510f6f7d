import { describe, expect, test } from 'vitest';
import { locateGuard } from '../../../dist/diagnose/rules/guards.js';

const granted = { kind: 'promise', outcome: 'carries' };
const finished = (from, fields) => ({ kind: 'function', from, outcome: 'empty', ...fields });
const running = (from, node, fields) => ({ kind: 'function', from, node, ...fields });
const locate = (holders, guard = {}, claim = {}) => locateGuard({ holders, ...guard }, claim);
const certainties = ({ escapes }) => escapes.map(({ certainty }) => certainty);

test('a guard is with the function that received it, or to which it was returned', () => {
  expect(locate([granted, running(0, 7)])).toEqual({ by: [7], escapes: [] });
  expect(locate([granted, finished(0, { outcome: 'carries' }), running(1, 8)]).by).toEqual([8]);
});

test.each([
  ['unawaited', [granted]],
  ['not-released', [granted, finished(0)]],
  ['unread-result', [granted, finished(0, { outcome: 'carries' })]],
  ['parked-generator', [granted, finished(0, { outcome: 'yielded' })]],
  ['abandoned', [granted, { kind: 'handler', from: 0, outcome: 'empty', cameLate: true }]],
  ['abandoned', [granted, { kind: 'combinator', from: 0, outcome: 'threw' }]],
  ['abandoned', [granted, finished(0), { kind: 'handler', from: 1, outcome: 'empty', cameLate: true }]],
])('a guard that no running function has is %s, which is never certain', (fault, holders) => {
  const found = locate(holders);
  expect(found).toMatchObject({ by: [], fault });
  expect(found.escapes).not.toEqual([]);
});

test('the caller of a function that kept the guard may release it, and has it once callers are known to', () => {
  const holders = [granted, finished(0), running(1, 9)];
  expect(locate(holders)).toMatchObject({ fault: 'not-released', escapes: [{ certainty: 'likely', via: 9 }, {}] });
  expect(locate(holders, {}, { releasedBy: { caller: true } }).by).toEqual([9]);
});

describe("the user's call into a library", () => {
  const throughLibrary = [granted, finished(0), finished(1)];

  test('holds for as long as it has not returned', () => {
    const found = locate([...throughLibrary, running(2, 5)], { isLibrarys: true });
    expect(found).toEqual({ by: [5], escapes: [] });
  });

  test("has leaked once the user's function has finished, whatever the library still waits for", () => {
    const holders = [granted, running(0, 4), finished(1, { kind: 'promise' }), finished(2, { isUsers: true })];
    expect(locate(holders, { isLibrarys: true })).toMatchObject({ by: [], fault: 'not-released' });
  });
});

test.each([
  [{ type: 'timer', callsGuard: true }, ['sure']],
  [{ type: 'timer' }, ['likely']],
  [{ type: 'helper', node: 3 }, ['likely']],
  [{ type: 'listener' }, []],
  [{ type: 'interval' }, []],
])('beside a running holder, %j gives the ways out %j', (handOff, expected) => {
  expect(certainties(locate([granted, running(0, 7, { handOffs: [handOff] })]))).toEqual(expected);
});

test("a callback waits for a request that it made, but not for one of its caller's", () => {
  const callback = [{ kind: 'callback', outcome: 'empty' }];
  expect(locate(callback, {}, { inner: [{ node: 2 }] }).by).toEqual([2]);
  expect(locate(callback, {}, { inner: [{ node: 2, isFromCaller: true }] }).fault).toBe('not-released');
});
