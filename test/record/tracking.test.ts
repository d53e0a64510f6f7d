import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { afterEach, beforeAll, describe, expect, test } from 'vitest';
import { setVirtualClock } from '../../dist/core/clock.js';
import { trackResource } from '../../dist/index.js';
import { hooks } from '../../dist/record/hooks.js';
import { contended } from '../../dist/record/resource.js';
import { running } from '../../dist/record/running.js';
import { borrowHooks, startRecorder } from '../../dist/record/watching.js';
import { startSnapshot, takeSnapshot } from '../../dist/snapshot/take.js';
import { diagnose, Lock, quiet } from './support.js';

setFlagsFromString('--expose-gc');
const gc = runInNewContext('gc');
const verdicts = () => diagnose().findings.map(({ finding }) => `${finding.confidence} ${finding.kind}`);

beforeAll(() => startRecorder());
afterEach(() => {
  contended.clear();
  setVirtualClock(undefined);
});

test('the promise hooks go off again unless something tracked is used', async () => {
  const [first, second] = [borrowHooks(), borrowHooks()];
  first();
  expect(hooks.on).toBe(true);
  second();
  expect(hooks.on).toBe(false);

  const third = borrowHooks();
  await new Lock().run(() => {});
  third();
  expect(hooks.on).toBe(true);
});

test('a call that a vm time-out has cut short is forgotten at the next job', async () => {
  const claim = trackResource({}, { kind: 'queue', capacity: 1 }).ask({ form: 'job' });
  let hasBegun = false;
  const spin = () => {
    for (hasBegun = true; ;);
  };
  // On a busy machine the time-out can come before the job has begun.
  for (let timeout = 20; !hasBegun; timeout *= 2) {
    await quiet();
    expect(() => runInNewContext('job()', { job: () => claim.run(spin) }, { timeout })).toThrow('timed out');
  }
  expect(running.depth).toBe(1);
  await quiet();
  expect(running.depth).toBe(0);
  claim.ended();
});

describe('garbage collection', () => {
  async function abandon(lock) {
    const release = await lock.acquire();
    await Promise.race([lock.acquire(), null]);
    release();
    lock.acquire();
    await quiet();
  }

  async function collect() {
    await quiet();
    gc();
  }

  test('is not held up by a hang, which is still reported', async () => {
    const hung = new WeakRef(new Lock());
    await abandon(hung.deref());
    await collect();
    expect(hung.deref()).toBeUndefined();
    expect(verdicts()).toEqual(['suspected futurelock']);
  });
});

describe('a snapshot', () => {
  test('passes over a long queue that moves', async () => {
    let time = 0;
    setVirtualClock(() => time);
    const lock = new Lock();
    const [first] = [lock.acquire(), lock.acquire(), lock.acquire()];
    time = 1000;
    expect(takeSnapshot({ olderThan: 100 }).nodes).not.toEqual([]);
    (await first)();
    expect(takeSnapshot({ olderThan: 100 }).nodes).toEqual([]);
  });

  test('that shows a wait shows the timer that had the guard, wherever it paused for that timer', async () => {
    const seen = new Set();
    for (let steps = 1, snapshot; !snapshot; steps++) {
      const lock = new Lock();
      const release = await lock.acquire();
      lock.acquire();
      const timer = setTimeout(release, 3_600_000);
      const slice = startSnapshot({ olderThan: 0 });
      for (let step = 0; step < steps; step++) snapshot ??= slice(() => true);
      clearTimeout(timer);
      release();
      const { nodes, work, takenAt } = snapshot ?? slice(() => false);
      if (nodes.some(({ type }) => type === 'wait')) seen.add(work.some(({ dueAt }) => dueAt > takenAt + 3_000_000));
      contended.clear();
    }
    expect([...seen]).toEqual([true]);
  });

  test('tells a holder that asks again to release first, in a loop or not', async () => {
    const fixOf = async (body) => {
      contended.clear();
      body(new Lock());
      await quiet();
      return diagnose().findings[0].finding.fix;
    };
    const twice = async (lock) => [await lock.acquire(), await lock.acquire()];
    const loop = async (lock) => {
      for (;;) await lock.acquire();
    };
    expect(await fixOf(twice)).toContain('Release it before asking again');
    expect(await fixOf(loop)).toContain('Release it before asking again');
  });

  test('counts the hung resources that it has no time for', async () => {
    const locks = Array.from({ length: 1000 }, () => new Lock());
    for (const lock of locks) lock.run(() => lock.run(() => {}));
    await quiet();
    const { nodes, unexamined } = takeSnapshot({ olderThan: 0 });
    expect(unexamined).toBeGreaterThan(0);
    expect(nodes.filter(({ type }) => type === 'resource').length + unexamined).toBe(1000);
  });

  test('never confirms a cycle whose holders it has not all examined', async () => {
    const pool = new Lock('pool', 700);
    for (let job = 0; job < 700; job++) pool.run(() => pool.run(() => {}));
    await quiet();
    expect(verdicts()).toEqual(['suspected deadlock']);
  });
});

test.each([
  ['lock', { kind: 'mutex', capacity: 1 }, 'first argument'],
  [{}, undefined, '`kind`'],
  [{}, { kind: 'mutex', capacity: -1 }, '`capacity`'],
  [{}, { kind: 'mutex', capacity: 1, name: 7 }, '`name`'],
])('trackResource(%j, %j) is refused', (instance, options, cause) => {
  expect(() => trackResource(instance, options)).toThrow(
    expect.objectContaining({ code: 'ERR_FUTURELOCK_INVALID_ARGUMENT', message: expect.stringContaining(cause) }),
  );
});

test('a paused queue that nobody holds is in a dump, and costs the periodic snapshot nothing', () => {
  const queue = { isPaused: true };
  const wayOut = ({ isPaused }) => (isPaused ? 'It may be started.' : undefined);
  setVirtualClock(() => 0);
  trackResource(queue, { kind: 'queue', capacity: 1, wayOut }).ask({ form: 'job' });
  setVirtualClock(() => 2000);
  const typesAt = (olderThan) => takeSnapshot({ olderThan }).nodes.map(({ type }) => type);

  expect([typesAt(0), typesAt(1000)]).toEqual([['resource', 'wait'], []]);
  queue.isPaused = false;
  expect(typesAt(1000)).toEqual(['resource', 'wait']);
});

test('a holder whose line a crowd has cost gets the lines that are known to ask', () => {
  setVirtualClock(() => 0);
  const pool = trackResource({}, { kind: 'pool', capacity: 1 });
  const borrow = () => {
    const claim = pool.ask();
    claim.granted();
    return claim;
  };
  for (let request = 0; request < 300; request++) borrow().ended();
  expect(borrow().site).toBeUndefined();
  pool.ask();

  const { knownSites } = takeSnapshot({ olderThan: 0 }).nodes.find(({ type }) => type === 'resource');
  expect(knownSites.map(([frame]) => frame.function)).toEqual(['borrow']);
});
