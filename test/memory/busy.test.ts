import { expect, test } from 'vitest';
import { readProcess } from '../../dist/inspect/bytes/read.js';
import { fixture, frameIn, isLinux, withTarget } from './support.js';

const BUSY = fixture('busy.js');

test.runIf(isLinux).for([
  ['under load', [], []],
  ['that compacts its heap as it is read', ['--expose-gc', '--compact-on-every-full-gc'], ['0', '900']],
])('in a service %s, what stands still is the stuck waits, all of them', ([, nodeArgs, args]) =>
  withTarget(BUSY, { nodeArgs, args }, async ({ pid }) => {
    for (let steady = 0, reads = 0; steady < 3; reads++) {
      expect(reads).toBeLessThan(12);
      const [{ waits, unseen }] = await readProcess(pid);
      const still = waits.filter(({ hasMoved }) => !hasMoved);
      // A read that was not steady says so, and still invents nothing.
      for (const wait of still) expect(wait.stack).toMatchObject([frameIn(BUSY, 'is stuck'), frameIn(BUSY, 'calls')]);
      if (unseen.length > 0) continue;
      expect(still.reduce((sum, { count }) => sum + count, 0)).toBe(12);
      steady++;
    }
  }),
);
