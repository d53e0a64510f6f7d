// What has gone wrong beside a wait is given as its cause only where a package and the time tie the two.
import { expect, test } from 'vitest';
import { pendingOf } from '../../dist/diagnose/pending.js';

const takenAt = 1_000_000;
const frame = (file) => ({ file, line: 1, column: 1 });
const [USERS, POOL, OTHER] = ['/app/a.js', '/app/node_modules/pool/a.js', '/app/node_modules/other/a.js'].map(frame);
const error = { name: 'Error', code: 'EIO' };

test.for([
  ['threw during the wait', { stack: [POOL], since: 995_000, error }, /^a worker thread, in pool, has exited/, true],
  ['threw just before it', { stack: [POOL], since: 980_000, error }, /^earlier, a worker thread/, false],
  ['threw long before it', { stack: [POOL], since: 1000, error }, /^$/, false],
  ['ended before it with no fault', { stack: [POOL], since: 980_000, exit: 1 }, /^$/, false],
  ["is another package's", { stack: [OTHER], since: 995_000, error }, /^meanwhile, a worker thread, in other/, false],
])('a worker that %s', ([, worker, note, isAdvised]) => {
  const waits = [{ stack: [POOL, USERS], since: 990_000 }];
  const [{ notes = [''], hint }] = pendingOf({ takenAt, waits, mishaps: [{ kind: 'worker', ...worker }] });
  expect([notes[0], Boolean(hint)]).toEqual([expect.stringMatching(note), isAdvised]);
});

test("a failed connection is not put beside the user's own sleep", () => {
  const on = { kind: 'promise', stack: [], handles: [{ kind: 'timer', stack: [] }] };
  const mishaps = [{ kind: 'connection', stack: [OTHER], since: 995_000, error, address: '127.0.0.1:1' }];
  expect(pendingOf({ takenAt, waits: [{ stack: [USERS], since: 990_000, on }], mishaps })[0].notes).toBeUndefined();
});
