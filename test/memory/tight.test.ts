import { expect, test } from 'vitest';
import { requestReport } from '../../dist/watchdog/dump/client.js';
import { fixture, frameIn, isLinux, withTarget } from './support.js';

const TIGHT = fixture('tight.js');
const options = { register: true, nodeArgs: ['--max-old-space-size=128'], env: { FUTURELOCK_THRESHOLD: '1m' } };

test.runIf(isLinux)('twelve deep dumps at once share their reads, and a process near its limit lives on', () =>
  withTarget(TIGHT, options, async (target) => {
    await target.until(() => requestReport(target.pid).catch(() => {}));
    const reports = await Promise.all(Array.from({ length: 12 }, () => requestReport(target.pid, { deep: true })));
    for (const { pending } of reports)
      expect(pending[0]).toMatchObject({ count: 50, stack: [frameIn(TIGHT, 'waits')] });
    target.child.stdin.write('\n');
    // Each read is on a thread of its own.
    expect(await target.until(({ stdout }) => Number(stdout.split('\n')[1]))).toBeLessThan(10);
  }),
);
