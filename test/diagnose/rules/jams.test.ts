import { describe, expect, test } from 'vitest';
import { jamAhead, jamBehind, jamOf } from '../../../dist/diagnose/rules/streams.js';

const chunk = { holders: [] };
const end = (facts) => ({ id: 'end', flow: 'paused', isFull: true, next: [], sources: [], ...facts });
const unread = (facts) => end({ flow: 'unread', ...facts });
const moving = (facts) => end({ flow: 'moving', isFull: false, ...facts });
const wait = (facts) => ({
  end: 0,
  wants: 'room',
  since: 0,
  stack: [],
  isUsers: true,
  noticedBy: 'function',
  ...facts,
});

describe('the jam ahead', () => {
  test.for([
    ['is the unread end of a full chain', [end({ next: [1] }), end({ next: [2] }), unread()], 2],
    ['is an end whose reader has its chunk', [end({ next: [1] }), end({ chunk })], 1],
    ['is none where data moves', [end({ next: [1] }), moving()], undefined],
    ['is none where there is room', [end({ next: [1] }), unread({ isFull: false })], undefined],
    ['is none behind a sink that is only slow', [end({ next: [1] }), end()], undefined],
    ['is none in a ring', [end({ next: [1] }), end({ next: [0] })], undefined],
    ["is a pipe's branch with no reader, before one with", [end({ next: [1, 2] }), end({ chunk }), unread()], 2],
    [
      "is none while one of a tee's branches moves",
      [end({ next: [1, 2], outrunsSlowest: true }), unread(), moving()],
      undefined,
    ],
    ["is a tee's branch with a reader", [end({ next: [1, 2], outrunsSlowest: true }), unread(), end({ chunk })], 2],
  ])('%s', ([, ends, jam]) => {
    expect(jamAhead(ends, 0)).toBe(jam);
  });

  test('need not be full, for whoever waits for its end', () => {
    expect(jamAhead([unread({ isFull: false })], 0, true)).toBe(0);
  });
});

describe('the jam behind', () => {
  const starved = [moving({ sources: [1] }), end({ next: [2] }), unread()];

  test("is the unread branch of an end's source", () => {
    expect(jamBehind(starved, 0)).toBe(2);
  });

  test('is none while another source may feed it', () => {
    expect(jamBehind([moving({ sources: [1, 3] }), ...starved.slice(1), moving()], 0)).toBeUndefined();
  });
});

describe('a wait', () => {
  test.for([
    ['that a function awaits', {}, { wasRead: true }, 0],
    ['that lost a race', { noticedBy: 'nobody' }, {}, undefined],
    ["of the user's callback, on a stream that was never read", { noticedBy: 'callback' }, {}, 0],
    ['of a callback, on a stream that was left partway', { noticedBy: 'callback' }, { wasRead: true }, undefined],
    ["of a library's callback", { noticedBy: 'callback', isUsers: false }, {}, undefined],
    ["of a library's callback, on a child", { noticedBy: 'callback', isUsers: false }, { child: { canEnd: false } }, 0],
    ['that counts only if awaited', { noticedBy: 'callback', mustBeAwaited: true }, {}, undefined],
    ['for room that there is', {}, { isFull: false, needsReader: true }, undefined],
    ['for the end of what fits, but needs a reader', { wants: 'end' }, { isFull: false, needsReader: true }, 0],
  ])('%s', ([, facts, state, jam]) => {
    expect(jamOf([unread(state)], wait(facts))).toBe(jam);
  });
});
