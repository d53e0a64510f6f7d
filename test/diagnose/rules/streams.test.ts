import { describe, expect, test } from 'vitest';
import { analyse, judge } from '../../../dist/diagnose/index.js';

const THRESHOLD = 100;
const at = (line) => [{ file: '/app/main.js', line, column: 1 }];
const actor = (facts) => ({ type: 'actor', role: 'promise', needs: 'any', on: [], ...facts });
const sleeping = (id) => actor({ id, waysOut: [{ way: 'timer' }] });
const unread = (facts) => ({
  id: 'out',
  flow: 'unread',
  isFull: true,
  next: [],
  sources: [],
  progress: 1,
  stack: at(1),
  ...facts,
});
const wait = (facts) => ({
  end: 0,
  wants: 'room',
  since: 0,
  stack: at(2),
  isUsers: true,
  noticedBy: 'function',
  ...facts,
});
const withChunk = (node) => ({ flow: 'paused', chunk: { holders: [{ kind: 'function', node }] } });

/** What is found at the second of two looks, which are `thresholds` apart. */
function findings(first, second = first, thresholds = 7) {
  const snapshot = ({ nodes = [], ends, waits = [] }, takenAt) => ({
    takenAt,
    drained: false,
    entries: [],
    uncovered: [],
    nodes: [...nodes, actor({ waysOut: [{ way: 'by-hand' }] })],
    streams: { ends, waits: waits.map((each) => ({ actor: nodes.length, ...each })) },
  });
  const { memory } = judge(snapshot(first, THRESHOLD));
  const judged = judge(snapshot(second, THRESHOLD * (1 + thresholds)), memory).snapshot;
  return analyse(judged, { threshold: THRESHOLD }).findings.map(({ finding }) => finding);
}

describe('a buffer with no reader', () => {
  const jam = { ends: [unread()], waits: [wait()] };

  test('is suspected, at the line that made it, once it has stood for six thresholds', () => {
    expect(findings(jam, jam, 5)).toEqual([]);
    expect(findings(jam)).toMatchObject([
      { kind: 'futurelock', confidence: 'suspected', holders: [{ stack: at(1) }], waiters: [{ stack: at(2) }] },
    ]);
  });

  test('is not while data moves in it', () => {
    expect(findings(jam, { ...jam, ends: [unread({ progress: 2 })] })).toEqual([]);
  });

  test('is not while its maker sleeps, unless the maker has moved on since', () => {
    const made = (id) => ({ nodes: [sleeping(id)], ends: [unread({ maker: 0 })], waits: [wait()] });
    expect(findings(made('first sleep'))).toEqual([]);
    expect(findings(made('first sleep'), made('second sleep'))).toHaveLength(1);
  });

  test.for([
    ['a timeout will kill its child', { ends: [unread({ child: { canEnd: true } })] }],
    ['a signal can end the wait', { waits: [wait({ canEnd: true })] }],
    ['a timer will settle the promise', { nodes: [actor({ role: 'timer' })], waits: [wait({ actor: 0 })] }],
  ])('is not if %s', ([, facts]) => {
    expect(findings({ ...jam, ...facts })).toEqual([]);
  });
});

describe('a reader that has a chunk', () => {
  test('is suspected if it waits for the same stream', () => {
    const nodes = [actor({ waysOut: [{ way: 'by-hand' }] }), actor({ on: [0] })];
    const cycle = { nodes, ends: [unread(withChunk(1))], waits: [wait({ actor: 0 })] };
    const [finding] = findings(cycle, cycle, 1);
    expect(finding).toMatchObject({
      confidence: 'suspected',
      summary: expect.stringContaining('reader that has stopped'),
    });
  });

  test('is not if it is only slow', () => {
    expect(findings({ nodes: [sleeping('work')], ends: [unread(withChunk(0))], waits: [wait()] })).toEqual([]);
  });
});

describe("a connection's hold", () => {
  const held = (body) => ({
    nodes: [
      { type: 'resource', uid: 'agent', kind: 'agent', capacity: 1, free: 0 },
      {
        type: 'hold',
        resource: 0,
        permits: 1,
        since: 0,
        by: [],
        stack: at(3),
        claim: { busy: 'It is arriving.', stream: 0 },
      },
      { type: 'wait', resource: 0, wants: 1, since: 0, stack: at(4) },
    ],
    ends: [body],
  });

  test('is blamed on a body that nobody reads, however small', () => {
    expect(findings(held(unread({ isFull: false })))).toMatchObject([
      { kind: 'futurelock', holders: [{ stack: at(3) }] },
    ]);
  });

  test('is at most a stall while its body has a reader', () => {
    expect(findings(held(unread({ flow: 'moving' })))).toMatchObject([{ kind: 'stall' }]);
  });
});
