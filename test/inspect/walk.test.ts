import { expect, test } from 'vitest';
import { objectionToWalk } from '../../dist/inspect/live/walk.js';

const MB = 1 << 20;
const objection = (used, limit, available, policy = 'if-cheap') =>
  objectionToWalk({ usedBytes: used * MB, limitBytes: limit * MB, availableBytes: available * MB }, policy);

test('the heap is walked unasked only when the pause is short', () => {
  expect(objection(60, 4096, 8192)).toBeUndefined();
  expect(objection(300, 4096, 8192)).toMatch(/300 MB would pause the program for about 7\.6 s\. .*--deep/);
  expect(objection(300, 4096, 8192, 'always')).toBeUndefined();
});

test.for(['if-cheap', 'always'])('a walk that could end the process is never made: %s', (policy) => {
  expect(objection(60, 4096, 50, policy)).toContain('more than the 50 MB that are free');
  // --max-old-space-size=128, with the young space of Node 20 and of Node 24.
  for (const limit of [176, 320]) expect(objection(61, limit, 8192, policy)).toContain("past V8's limit");
});
