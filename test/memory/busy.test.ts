import { expect, test } from 'vitest';
import { readProcess } from '../../dist/inspect/bytes/read.js';
import { fixture, frameIn, isLinux, withTarget } from './support.js';

const BUSY = fixture('busy.js');

const COMPACTING = ['--expose-gc', '--compact-on-every-full-gc'];
/** With this much room, V8 collects the old objects only when it is told to. */
const ROOMY = '--initial-old-space-size=1024';

/** Reads once, and checks the answer. A read that was not steady says so, and still invents nothing. */
async function isReadSteadily({ pid, child }, collects) {
  if (collects) child.kill('SIGUSR2');
  const [{ waits, unseen }] = await readProcess(pid).catch((error) => {
    expect(error.message).toBe('V8 kept moving its objects');
    return [{ waits: [], unseen: [error.message] }];
  });
  const still = waits.filter(({ hasMoved }) => !hasMoved);
  for (const wait of still) expect(wait.stack).toMatchObject([frameIn(BUSY, 'is stuck'), frameIn(BUSY, 'calls')]);
  if (unseen.length > 0) return false;
  expect(still.reduce((sum, { count }) => sum + count, 0)).toBe(12);
  return true;
}

test.runIf(isLinux).for([
  ['under load', []],
  ['that compacts its heap three times as it is read', [...COMPACTING, ROOMY]],
])('in a service %s, what stands still is the stuck waits, all of them', ([, nodeArgs]) =>
  withTarget(BUSY, { nodeArgs }, async (target) => {
    for (let steady = 0, reads = 0; steady < 2; reads++) {
      expect(reads).toBeLessThan(12);
      if (await isReadSteadily(target, nodeArgs.length > 0)) steady++;
    }
  }),
);

// Its collections can come more often than the gap between two looks, and then no read can be steady.
test.runIf(isLinux)('a service that never stops compacting is read in full, or the read says that it was not', () =>
  withTarget(BUSY, { nodeArgs: COMPACTING }, (target) => isReadSteadily(target, true)),
);

test.runIf(isLinux)('a wait that ends while it is being read is not said to have been dropped', () =>
  withTarget(fixture('polls.js'), {}, async ({ pid }) => {
    for (let reads = 0; reads < 4; reads++) {
      const [{ waits }] = await readProcess(pid);
      expect(waits.filter(({ on }) => on?.isDropped)).toEqual([]);
      expect(waits.length).toBeGreaterThan(0);
    }
  }),
);
