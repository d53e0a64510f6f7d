import { expect, test } from 'vitest';
import { functionNameAt } from '../../dist/core/function-names.js';

/** `@` marks where the function starts. */
test.for([
  ['@function save() {}', 'save'],
  ['@export default async function* save<T>() {}', 'save'],
  ['async function @save() {}', 'save'],
  ['function save@() {}', 'save'],
  ['class A {\n  @private static async save(id: string) {}\n}', 'save'],
  ['class A {\n  async #save@() {}\n}', '#save'],
  ['class A {\n  @get(id) {}\n}', 'get'],
  ['class A {\n  save = @() => {};\n}', 'save'],
  ['const save = @async (id) => {};', 'save'],
  ['const größe =\r\n  @id => id;', 'größe'],
  ['const save: Handler<A, B> = @function () {};', 'save'],
  ['const api = { load, save: @() => {} };', 'save'],
  ['const result = queue.add(@async () => {});', undefined],
  ['const job = ready ? other : @() => {};', undefined],
  ['function make() {\n  return @() => {};\n}', undefined],
  ["@import x from 'x';", undefined],
])('%j is named %s', ([marked, name]) => {
  const lines = marked.split('@')[0].split('\n');
  expect(functionNameAt(marked.replace('@', ''), lines.length, lines.at(-1).length + 1)).toBe(name);
});

test('a line past the end has no function', () => {
  expect(functionNameAt('function save() {}', 2, 1)).toBeUndefined();
});
