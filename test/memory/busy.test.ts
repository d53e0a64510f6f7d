import { expect, test } from 'vitest';
import { readProcess } from '../../dist/inspect/bytes/read.js';
import { fixture, frameIn, isLinux, withTarget } from './support.js';

const BUSY = fixture('busy.js');

test.runIf(isLinux).for([
  ['under load', []],
  ['that compacts its heap as it is read', ['--expose-gc', '--compact-on-every-full-gc']],
])('in a service %s, what stands still is the stuck waits, all of them', ([, nodeArgs]) =>
  withTarget(BUSY, { nodeArgs }, async ({ pid, child }) => {
    for (let steady = 0, reads = 0; steady < 2; reads++) {
      expect(reads).toBeLessThan(12);
      if (nodeArgs.length > 0) child.kill('SIGUSR2');
      const [{ waits, unseen }] = await readProcess(pid).catch((error) => {
        expect(error.message).toBe('V8 kept moving its objects');
        return [{ waits: [], unseen: [error.message] }];
      });
      const still = waits.filter(({ hasMoved }) => !hasMoved);
      // A read that was not steady says so, and still invents nothing.
      for (const wait of still) expect(wait.stack).toMatchObject([frameIn(BUSY, 'is stuck'), frameIn(BUSY, 'calls')]);
      if (unseen.length > 0) continue;
      expect(still.reduce((sum, { count }) => sum + count, 0)).toBe(12);
      steady++;
    }
  }),
);
