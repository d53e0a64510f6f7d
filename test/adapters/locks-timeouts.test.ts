/** A pool says that a request has timed out while it still waits, and says so of no other failure. */
import { expect, onTestFinished, test, vi } from 'vitest';
import { track } from '../../dist/index.js';
import { resourceOf } from '../../dist/record/index.js';
import { startRecorder } from '../../dist/record/watching.js';
import { COPIES, defaultOf } from './lock-versions.js';

startRecorder();

const TIMEOUT_MS = 1000;
const items = { create: async () => ({}), destroy: async () => {} };
const limits = { min: 0, max: 1, acquireTimeoutMillis: TIMEOUT_MS };

function useVirtualTime() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'] });
  onTestFinished(() => vi.useRealTimers());
}

/** Gives the states in which the newest waiter's claim was told of a timeout. */
function spyOnTimeouts(pool) {
  const claim = [...resourceOf(pool).waiters].at(-1);
  const states = [];
  const { timedOut } = claim;
  vi.spyOn(claim, 'timedOut').mockImplementation(() => (states.push(claim.state), timedOut.call(claim)));
  return states;
}

test.for(COPIES['generic-pool'])('%s', async (copy) => {
  const pool = track(defaultOf(await import(copy)).createPool(items, limits));
  useVirtualTime();
  await pool.acquire();
  const failure = pool.acquire().catch((error) => error.name);
  const timeouts = spyOnTimeouts(pool);
  await vi.advanceTimersByTimeAsync(TIMEOUT_MS);
  expect([await failure, timeouts, resourceOf(pool).waiters.size]).toEqual(['TimeoutError', ['waiting'], 0]);
});

test.for(COPIES.tarn)('%s', async (copy) => {
  const { Pool, TimeoutError } = await import(copy);
  const pool = track(new Pool({ ...items, ...limits }));
  useVirtualTime();
  await pool.acquire().promise;
  const [aborted, expired] = [0, 1].map(() => {
    const pending = pool.acquire();
    return { pending, failure: pending.promise.catch((error) => error), timeouts: spyOnTimeouts(pool) };
  });
  aborted.pending.abort();
  await vi.advanceTimersByTimeAsync(TIMEOUT_MS);
  expect(await expired.failure).toBeInstanceOf(TimeoutError);
  expect([aborted.timeouts, expired.timeouts, resourceOf(pool).waiters.size]).toEqual([[], ['waiting'], 0]);
});
