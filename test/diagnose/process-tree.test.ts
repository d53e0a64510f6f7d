import { describe, expect, test } from 'vitest';
import { isBusy, leadOf, motionOf } from '../../dist/diagnose/rules/process-tree.js';

const THRESHOLD = 5000;

/** That many seconds, in each of which the processes 1, 2 and so on use `cpu` milliseconds. */
function seconds(count, { cpu = [0], ...changes } = {}) {
  const cpuMs = new Map(cpu.map((ms, index) => [index + 1, ms]));
  return Array(count).fill({ ms: 1000, cpuMs, hasChanged: false, traffic: [], ...changes });
}

/** Each pair is the bytes that a process reads and writes, in one call each. */
function moves(...pairs) {
  const call = (bytes) => ({ bytes, calls: Math.sign(bytes) });
  return { traffic: pairs.map(([read, written]) => ({ read: call(read), written: call(written) })) };
}
const prints = moves([0, 1]);

describe('a tree of processes', () => {
  test.each([
    ['idle for a threshold', seconds(5), 'still'],
    ['idle for less', seconds(4), 'moving'],
    ['idle after work', [...seconds(5), ...seconds(9, { cpu: [1000] })], 'still'],
    ['with one busy child', seconds(9, { cpu: [0, 0, 900] }), 'moving'],
    ['with many that each run a timer', seconds(5, { cpu: Array(50).fill(20) }), 'still'],
    ['with one collection of garbage', [...seconds(4), ...seconds(1, { cpu: [300] })], 'still'],
    ['in which a process began', [...seconds(4), ...seconds(1, { hasChanged: true })], 'moving'],
    ['whose event loop is woken', seconds(5, moves([8, 8])), 'still'],
    ['whose processes ping each other', seconds(5, moves([13, 35], [35, 13])), 'still'],
    ['in which a parent captures what its child prints', seconds(5, moves([20, 0], [0, 20])), 'moving'],
    ['that prints its progress', seconds(29, prints), 'moving'],
    ['that has only printed for six thresholds', seconds(30, prints), 'writing'],
  ])('%s', (_, history, motion) => {
    expect(motionOf(history, THRESHOLD)).toBe(motion);
  });

  test('has a busy process even before a threshold has passed', () => {
    const history = seconds(2, { cpu: [10, 900] });
    expect([isBusy(history, THRESHOLD, 1), isBusy(history, THRESHOLD, 2)]).toEqual([false, true]);
  });
});

describe('the process that leads', () => {
  const line = (file) => [{ file, line: 1, column: 1 }];
  const entry = (type, changes) => ({ pending: [{ type, label: '', count: 1, stack: line('/app/a.js'), ...changes }] });
  const awaits = entry('await');
  const interval = entry('handle');
  const reads = { waitsOnPipe: true };
  const finding = (kind) => ({ findings: [{ kind }] });

  /** Each row is the pid of the parent and what the process shows. The first is process 1. */
  function leadAmong(...rows) {
    const plain = { isBusy: false, waitsOnPipe: false, findings: [], pending: [] };
    return leadOf(rows.map(([parent, shown], index) => ({ ...plain, pid: index + 1, parent, ...shown })))?.pid;
  }

  // prettier-ignore
  test.each([
    ['the innermost of a chain that shows nothing', 3, [[], [1], [2]]],
    ['a tool, and not the service that reads from it', 2, [[], [1], [2, reads]]],
    ['what a shell waits for, even if that reads a pipe', 3, [[], [1, { waitsForChild: true }], [2, reads]]],
    ['the worker that has an await, and not its idle twin', 3, [[], [1], [1, awaits]]],
    ['the deeper of two that await', 2, [[undefined, awaits], [1, awaits]]],
    ["a test, and not the server that it started", 1, [[undefined, awaits], [1, interval]]],
    ['the child that is awaited, and not another', 3, [[undefined, entry('await', { child: 3 })], [1], [1, reads]]],
    ['what an awaited shell runs', 3, [[undefined, entry('await', { child: 2 })], [1], [2]]],
    ['a parent whose awaited child has gone', 1, [[undefined, entry('await', { child: 9 })]]],
    ['the child of a synchronous call', 2, [[undefined, finding('blocked-loop')], [1, interval]]],
    ['the same, read from outside', 2, [[undefined, entry('thread')], [1, interval]]],
    ['a finding before a deeper await', 1, [[undefined, finding('deadlock')], [1, awaits]]],
    ['a busy child before an idle one', 2, [[], [1, { isBusy: true }], [1]]],
    ['the part of a pipeline that neither reads nor writes', 3, [[], [1, reads], [1], [1, reads]]],
    ["not a library's await", 2, [[undefined, entry('await', { stack: line('/node_modules/npm/a.js') })], [1]]],
  ])('is %s', (_, pid, rows) => {
    expect(leadAmong(...rows)).toBe(pid);
  });
});
