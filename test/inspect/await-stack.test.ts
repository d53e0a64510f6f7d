import { expect, test } from 'vitest';
import { awaitStacksOf } from '../../dist/inspect/await-stack.js';

test('a promise and its resolver give the functions that await it, and it still settles as it would have', async () => {
  let resolve;
  const promise = new Promise((settle) => (resolve = settle));
  const inner = async () => await promise;
  const outer = async () => await inner();
  const result = outer();
  const names = async () =>
    (await awaitStacksOf([promise, resolve])).map((stack) => stack.map((frame) => frame.function));

  expect(await names()).toEqual([
    ['inner', 'outer'],
    ['inner', 'outer'],
  ]);
  resolve(7);
  expect(await result).toBe(7);
  expect(await names()).toEqual([[], []]);
});
