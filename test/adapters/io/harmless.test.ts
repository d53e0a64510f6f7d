import { describe, expect, test } from 'vitest';
import { runProgram } from '../../support/program.js';

async function printedBy(name, trace) {
  const env = { FUTURELOCK_TRACE: trace, FUTURELOCK_EXIT: 'never', FUTURELOCK_THRESHOLD: '1m' };
  const options = { register: trace !== undefined, nodeArgs: ['--expose-gc'], env };
  const { stdout, stderr, log } = await runProgram(new URL(`fixtures/${name}`, import.meta.url), options);
  expect(stdout, stderr).not.toBe('');
  expect(log.filter(({ msg }) => /failed/.test(msg))).toEqual([]);
  return JSON.parse(stdout);
}

// Everything that a lighter trace patches, `all` patches too.
describe.concurrent('watching HTTP clients and streams', () => {
  test('puts at most one frame under a callback, and takes frozen and private arguments', async () => {
    const { frames, bodies } = await printedBy('harmless.mjs', 'all');
    expect(Object.keys(frames)).toHaveLength(7);
    expect(Object.entries(frames).filter(([, count]) => count > 1)).toEqual([]);
    expect(Object.entries(bodies).filter(([, body]) => body !== 'small')).toEqual([]);
  });

  test('keeps the kind of every descriptor', async () => {
    expect(await printedBy('descriptors.mjs', 'all')).toEqual(await printedBy('descriptors.mjs'));
  });

  test('keeps no object alive that was dropped in the middle of a wait', async () => {
    expect(await printedBy('dropped.mjs', 'all')).toEqual([]);
  });
});
