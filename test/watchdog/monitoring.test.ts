import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Mutex, Semaphore, spawn, startWatchdog, track } from 'futurelock';
import PQueue from 'p-queue';
import { describe, expect, test } from 'vitest';
import { isUnhealthy } from '../../dist/monitor/monitor.js';
import { appFolder } from '../support/app.js';
import { runProgram, withProgram } from '../support/program.js';
import { fixture } from './support.js';

const ROOT = join(import.meta.dirname, '../..');
const folder = appFolder('recipes');

describe('stats()', () => {
  test('counts named resources, idle ones too, and adds up those of one name', async ({ onTestFinished }) => {
    const watchdog = startWatchdog({ threshold: '1m' });
    onTestFinished(() => watchdog.stop());
    const locks = [new Mutex({ name: 'row' }), new Mutex({ name: 'row' }), new Semaphore(3, { name: 'idle' })];
    const guard = locks[0].tryLock();
    const waiter = spawn(function* () {
      (yield* locks[0].lock()).release();
    });
    const queue = track(new PQueue({ concurrency: 2 }), { name: 'uploads' });
    let open;
    const gate = new Promise((resolve) => (open = resolve));
    const jobs = queue.addAll(Array(5).fill(() => gate));
    await expect.poll(() => watchdog.stats().resources[0]?.oldestWaitMs).toBeGreaterThan(20);

    const busy = watchdog.stats();
    expect(busy.resources).toMatchObject([
      { name: 'row', kind: 'mutex', capacity: 2, holders: 1, waiters: 1 },
      { name: 'idle', kind: 'semaphore', capacity: 3, holders: 0, waiters: 0, oldestWaitMs: 0 },
      { name: 'uploads', kind: 'queue', capacity: 2, holders: 2, waiters: 3 },
    ]);
    expect(busy.oldestWaitMs).toBe(Math.max(...busy.resources.map(({ oldestWaitMs }) => oldestWaitMs)));
    expect(busy.findings.deadlock).toEqual({ confirmed: 0, suspected: 0 });

    open();
    guard.release();
    await Promise.all([jobs, waiter.promise]);
    const idle = watchdog.stats();
    expect(idle.oldestWaitMs).toBe(0);
    expect(idle.resources.map(({ holders, waiters }) => holders + waiters)).toEqual([0, 0, 0]);
    expect(locks).toHaveLength(3);
  });

  test("feeds the manual's recipes", async () => {
    const manual = readFileSync(join(ROOT, 'docs/production.md'), 'utf8');
    const recipes = [...manual.matchAll(/^```js\n([^]*?)^```$/gm)].filter(([code]) => code.includes('.stats()'));
    for (const name of ['prom-client', '@opentelemetry']) {
      symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name));
    }
    const args = recipes.map(([, code], index) => {
      writeFileSync(join(folder, `${index}.mjs`), code);
      return join(folder, `${index}.mjs`);
    });
    const { stdout, stderr } = await runProgram(fixture('metrics.js'), { args });
    const { prometheus, otel } = JSON.parse(stdout || JSON.stringify({ prometheus: stderr }));
    expect(prometheus).toContain('futurelock_open_findings{kind="deadlock",confidence="confirmed"} 1');
    expect(prometheus).toContain('futurelock_open_findings{kind="leak",confidence="suspected"} 0');
    expect(prometheus).toContain('futurelock_resource_waiters{name="uploads",kind="queue"} 2');
    expect(Number(/^futurelock_oldest_wait_seconds (.*)/m.exec(prometheus)[1])).toBeGreaterThanOrEqual(0.1);
    expect(otel).toContain('futurelock.findings.open deadlock confirmed 1');
    expect(otel).toContain('futurelock.resource.holders uploads queue 1');
  });
});

describe.concurrent('unhealthyAfter', () => {
  const suspected = { confidence: 'suspected', foundAt: new Date(1000).toISOString() };
  const env = { FUTURELOCK_UNHEALTHY_AFTER: '400ms' };

  test('counts from when a finding was found, and only while it is open', () => {
    expect(isUnhealthy(suspected, { unhealthyAfter: 500 }, 1499)).toBe(false);
    expect(isUnhealthy(suspected, { unhealthyAfter: 500 }, 1500)).toBe(true);
    expect(isUnhealthy(suspected, {}, 1e12)).toBe(false);
    expect(isUnhealthy({ ...suspected, resolvedAt: suspected.foundAt }, { unhealthyAfter: 500 }, 1500)).toBe(false);
  });

  test.for(['here', 'worker'])('turns healthy off for a suspicion that lasts: %s', (where) =>
    withProgram(fixture('unhealthy.js'), { args: [where], env }, async (program) => {
      const { openMs, ...counts } = JSON.parse(await program.until(({ stdout }) => stdout));
      expect(openMs).toBeGreaterThanOrEqual(390);
      expect(counts).toEqual({ confirmed: 0, suspected: 1 });
    }),
  );

  test('ends the process under exit: hung, and the finding stays suspected', async () => {
    // At a shorter threshold, a slow start-up is a blocked loop, which would end the process first.
    const settings = { ...env, FUTURELOCK_EXIT: 'hung', FUTURELOCK_THRESHOLD: '2s' };
    const { code, findings } = await runProgram(fixture('unhealthy.js'), { env: settings });
    expect(code).toBe(70);
    expect(findings).toMatchObject([{ kind: 'leak', confidence: 'suspected' }]);
  });
});

test.concurrent.for(['tracing', 'futurelock', 'no tracing'])(
  'a deadlock names the route and the trace of its request, with %s first',
  (first) =>
    withProgram(fixture('traced.cjs'), { args: [first], register: false }, async (program) => {
      const { request } = await program.finding(({ kind, request }) => kind === 'deadlock' && request);
      const { traceId, spans } = JSON.parse(await program.until(({ stdout }) => stdout));
      expect(request).toEqual({ method: 'POST', route: '/orders/:id', traceId });
      expect([traceId?.length, spans]).toEqual(first === 'no tracing' ? [undefined, 0] : [32, 1]);
      expect(JSON.stringify(program.report)).not.toMatch(/secret|token/);
    }),
);
