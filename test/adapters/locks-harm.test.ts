/** The ways in which a wrapper could harm a program, for each copy of each lock library. */
import { beforeAll, describe, expect, test } from 'vitest';
import { runProgram } from '../support/program.js';
import { COPIES } from './lock-versions.js';

const PROGRAM = new URL('fixtures/lock-harm.js', import.meta.url);
const TRACES = ['light', 'resources', 'all'];

async function observe(trace) {
  // Optimised frames are smaller, and come at no fixed moment.
  const nodeArgs = ['--expose-gc', '--max-optimized-bytecode-size=0', '--no-maglev'];
  const env = { FUTURELOCK_THRESHOLD: '1m', FUTURELOCK_EXIT: 'never', FUTURELOCK_TRACE: trace };
  const { code, stdout, stderr, log } = await runProgram(PROGRAM, { register: trace !== undefined, nodeArgs, env });
  expect([code, log], stderr).toEqual([0, []]);
  return JSON.parse(stdout);
}

let unwatched;
beforeAll(async () => {
  unwatched = await observe(undefined);
});

describe.each(TRACES)('at %s', (trace) => {
  let watched;
  beforeAll(async () => {
    watched = await observe(trace);
  });

  describe.each(Object.values(COPIES).flat())('%s', (copy) => {
    test('has one frame of ours on the way in, and one before the callback', () => {
      expect(Math.max(...watched.results[copy].frames)).toBeLessThanOrEqual(2);
    });

    test('keeps its descriptors, and the names and lengths of its methods', () => {
      expect(watched.results[copy].descriptors).toEqual(unwatched.results[copy].descriptors);
    });
  });

  test.for([...COPIES.fastq, ...COPIES['async-lock']])('a backlog on %s overflows the stack no sooner', (copy) => {
    const { started, framesOnTheWay } = watched.results[copy].backlog;
    expect(framesOnTheWay).toBeGreaterThan(0);
    expect(framesOnTheWay).toBeLessThan(40);
    expect(started).toBeGreaterThan(0.97 * unwatched.results[copy].backlog.started);
  });

  test('an instance that is dropped while it is held and waited for is collected, and so is its owner', () => {
    expect(unwatched.survivors).toEqual(COPIES.tarn);
    expect(watched.survivors).toEqual(unwatched.survivors);
  });
});
