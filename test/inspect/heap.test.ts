import { expect, test } from 'vitest';
import { objectionToWalk } from '../../dist/inspect/heap.js';

const MB = 1 << 20;
const objection = (used, limit, available) =>
  objectionToWalk({ usedBytes: used * MB, limitBytes: limit * MB, availableBytes: available * MB });

test('the heap is walked unasked only when the pause is short and memory is to spare', () => {
  expect(objection(60, 4096, 8192)).toBeUndefined();
  expect(objection(300, 4096, 8192)).toMatch(
    /300 MB would pause the program for about 7\.6 s .* 900 MB more\. .*--deep/,
  );
  expect(objection(60, 4096, 50)).toContain('may get it killed, since only 50 MB are to spare');
  expect(objection(60, 64, 8192)).toContain('may get it killed');
});
