import { stripVTControlCharacters } from 'node:util';
import { expect, test } from 'vitest';
import { FORMATS, render } from '../../dist/report/render/index.js';
import { duration } from '../../dist/core/quantities.js';
import { renderFinding, renderText } from '../../dist/report/render/text.js';
import { at, CWD, finding, fullReport, HOSTILE, HOSTILE_AS_TEXT, report, reportWithEveryText } from './samples.js';

const text = (changes, options = {}) => renderFinding(finding(changes), { cwd: CWD, ...options });
const party = (line, changes = {}) => ({ stack: [at(line)], count: 1, durationMs: 1000, ...changes });

test('a finding gives its verdict, its lines, its cycle and its fix', () => {
  expect(text()).toMatchInlineSnapshot(`
    "futurelock (confirmed): Mutex "settings" belongs to a future that its task no longer polls.

      Resource  mutex "settings" (capacity 1)
                   first seen at src/orders.js:13:5 in main
      Holder    "first" is no longer polled (held for 5s)
                        asked at src/orders.js:4:5 in save
                  left behind at src/orders.js:18:5 in main
      Waiter    has been waiting for 5.2s
                        asked at src/orders.js:4:5 in save
                            from src/orders.js:18:5 in main
      Cycle     1. "first" has mutex "settings" at src/orders.js:4:5
                2. its task waits for mutex "settings" at src/orders.js:18:5
                and back to 1
      Fix       Drop the future, or spawn it.

      fingerprint 3f9a1c0de2b4, found 2026-01-01T00:00:05.000Z"
  `);
});

test('the graph is a tree that marks its cause and closes its cycle', () => {
  expect(renderText(report({ crowd: 3, findings: [] }), { cwd: CWD, graph: true })).toMatchInlineSnapshot(`
    "No findings in process 4242 at 2026-01-01T00:00:06.000Z

    Graph: under each line, what it needs.

      3 × task  src/orders.js:40:5 in handle  [stuck]
      └ awaits 3 × wait  src/orders.js:30:5 in load  2ms  [stuck]
        └ waits for mutex "settings" #0  src/orders.js:13:5 in main  [stuck]
          └ held by hold "first"  src/orders.js:4:5 in save  [cause]
            └ to be released by task "main"  src/orders.js:18:5 in main  [stuck]
              └ awaits wait  src/orders.js:4:5 in save  5.2s  [stuck]
                └ waits for mutex "settings" #0, above  [cycle]"
  `);
});

test('10,000 waiters on 50 lines fit one screen, the largest group first', () => {
  const waiters = Array.from({ length: 50 }, (_, n) => party(100 + n, { count: n === 30 ? 9951 : 1 }));
  const shown = text({ waiters });
  expect(shown).toMatch(/Waiters +9,951 waiters.*\n.*orders\.js:130:5/);
  expect(shown).toContain('and 46 more waiters');
  expect(shown.split('\n').length).toBeLessThanOrEqual(30);
});

test('a holder that has moved on repeats none of the callers just listed', () => {
  const holder = party(0, { stack: [at(4), at(20), at(20), at(30)], parkedAt: [at(6), at(20), at(30)] });
  const lines = (changes) =>
    text({ cycle: [], waiters: [], ...changes })
      .match(/\w[\w ]+ src\S+/g)
      .slice(1);
  expect(lines({ holders: [holder] })).toEqual([
    'asked at src/orders.js:4:5',
    'from src/orders.js:20:5',
    'from src/orders.js:30:5',
    'now at src/orders.js:6:5',
  ]);
  expect(lines({ holders: [holder], kind: 'leak' }).at(-1)).toBe('last seen at src/orders.js:6:5');
});

test('the parties of a cycle through several resources each name theirs', () => {
  const [a, b] = ['mutex "a"', 'mutex "b"'].map((resource) => party(1, { resource, state: 'is stuck' }));
  const shown = text({ holders: [{ ...a, name: 'left' }, b], waiters: [b] });
  expect(text({ holders: [a], waiters: [a, b] }).match(/(of|for) mutex "."/g)).toEqual(['for mutex "b"']);
  expect(shown).toContain('"left", holder of mutex "a", is stuck');
  expect(shown).toContain('1 holder of mutex "b" is stuck');
  expect(shown).toContain('1 waiter for mutex "b" has been waiting for 1s');
});

test('a bare promise has a cause, and no holder or age', () => {
  const shown = text({
    resource: undefined,
    holders: [party(3, { durationMs: 0 })],
    waiters: [party(9, { durationMs: 0 })],
  });
  expect(shown).toMatch(/Cause +this code is waiting\n +at src\/orders\.js:3:5\n +Waiter +is waiting\n/);
});

test('deep stacks are cut shorter when many parties share the screen', () => {
  const deep = (line) => party(0, { stack: Array.from({ length: 12 }, (_, n) => at(line + n)) });
  expect(text({ holders: [deep(100)] })).toContain('orders.js:103:5 (+8 more)');
  const crowded = text({ holders: [100, 200, 300, 400].map(deep), waiters: [500, 600, 700, 800].map(deep) });
  expect(crowded).toContain('orders.js:401:5 (+10 more)');
  expect(crowded.split('\n').length).toBeLessThanOrEqual(36);
});

test('when holder and waiter share a helper, the line that tells them apart is the one shown', () => {
  const [held, waited] = [[at(4)], [at(4), at(18)]];
  const cycle = [
    { text: 'has it', stack: held },
    { text: 'waits', stack: waited },
  ];
  const shown = text({ holders: [party(4, { stoppedAt: waited })], cycle });
  expect(shown).toContain('left behind at src/orders.js:18:5');
  expect(shown).toMatch(/1\. has it at src\/orders\.js:4:5\n +2\. waits at src\/orders\.js:18:5/);
});

test('a stream is made, not asked for, and has no capacity to show', () => {
  const shown = text({ resource: { kind: 'stream', library: 'node:stream', capacity: 1 } });
  expect(shown).toContain('made at src/orders.js:4:5');
  expect(shown).not.toMatch(/asked at|capacity/);
});

test('a suspicion says what is unknown', () => {
  const shown = text({ confidence: 'suspected', unknown: ['A timer may release it.'] });
  expect(shown).toMatch(/^futurelock \(suspected\): .*Unknown +A timer may release it\./s);
});

test("a holder whose line was missed says so, and lists the resource's known sites", () => {
  const resource = { kind: 'pool', knownSites: [[at(7)], [at(9)]] };
  const shown = text({ resource, holders: [party(0, { stack: [] })] });
  expect(shown).toContain('the line that asked was not recorded');
  expect(shown).toMatch(/site 1 src\/orders\.js:7:5\n +site 2 src\/orders\.js:9:5/);
});

test('a blocked loop shows what is running, or that no stack could be taken', () => {
  const blocked = (stack) =>
    text({ kind: 'blocked-loop', resource: undefined, cycle: undefined, waiters: [], holders: [party(0, { stack })] });
  expect(blocked([at(3, 'spin')])).toMatch(/Thread .*\n +at src\/orders\.js:3:5 in spin/);
  expect(blocked([])).toContain('no stack could be taken');
});

test('a report counts its findings, puts the certain ones first and lists its blind spots', () => {
  const full = { ...fullReport(), summary: undefined };
  full.findings.push(finding({ kind: 'stall', confidence: 'suspected' }), finding({ kind: 'leak' }));
  const shown = renderText(full);
  expect(shown).toMatch(/^3 findings \(1 confirmed, 1 suspected, 1 cleared\) in process 4242, thread 3, at /);
  expect(shown.match(/^\w+ \(\w+\)/gm)).toEqual(['leak (confirmed)', 'stall (suspected)', 'futurelock (cleared)']);
  expect(shown).toContain('Not watched: p-limit 9.0.0. It was loaded first.\nDropped: findings (1).');
});

test('a long history takes a line a fault, and is shown in full only while nothing is open', () => {
  const history = Array.from({ length: 50 }, (_, n) => finding({ resolvedAt: `2026-01-01T00:01:${10 + n}.000Z` }));
  const shown = (...open) => renderText(report({ findings: [...history, ...open] }), { cwd: CWD });
  expect(shown(finding()).match(/^ {2}Fix/gm)).toHaveLength(1);
  expect(shown(finding())).toMatch(/\nfuturelock \(cleared\) at src\/orders.js:4:5 \(50 times, last \S+:59.000Z\)$/);
  expect(shown().match(/^ {2}Fix/gm)).toHaveLength(3);
});

test('the waiter on the cycle comes before any crowd, and one with no line comes last', () => {
  const waiters = [party(0, { stack: [], count: 900 }), party(50, { count: 90 }), party(18, { count: 9 })];
  expect(text({ waiters }).match(/\d+ waiters/g)).toEqual(['9 waiters', '90 waiters', '900 waiters']);
});

test('only files inside the working directory are shortened', () => {
  expect(text({}, { cwd: `${CWD}/` })).toContain(' src/orders.js:4:5');
  expect(text({}, { cwd: '/srv/ap' })).toContain(' /srv/app/src/orders.js:4:5');
});

test('a narrow terminal wraps prose but no location, and colour changes no text', () => {
  const narrow = text({ fix: 'word '.repeat(40).trim() }, { columns: 60 });
  expect(narrow.split('\n').filter(({ length }) => length > 60)).toEqual([]);
  expect(narrow.match(/src\/orders\.js:\d+:5/g)).toEqual(text().match(/src\/orders\.js:\d+:5/g));
  expect(text({}, { color: true })).not.toBe(text());
  expect(stripVTControlCharacters(text({}, { color: true }))).toBe(text());
});

test.each(FORMATS)('no name can steer a terminal through %s', async (format) => {
  const shown = await render(reportWithEveryText(HOSTILE), format, { graph: true });
  expect(shown.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\p{Bidi_Control}]/u);
});

test('an escape in a name is written out in text, and survives JSON', async () => {
  expect(text({ fix: HOSTILE })).toContain(HOSTILE_AS_TEXT);
  expect(JSON.parse(await render(reportWithEveryText(HOSTILE), 'json'))).toEqual(reportWithEveryText(HOSTILE));
});

test.each([
  [0, '0ms'],
  [999.6, '1s'],
  [5240, '5.2s'],
  [59_990, '1m'],
  [61_000, '1m 1s'],
  [3_601_000, '1h'],
  [90_000_000, '1d 1h'],
])('%d ms reads as %s', (ms, expected) => {
  expect(duration(ms)).toBe(expected);
});
