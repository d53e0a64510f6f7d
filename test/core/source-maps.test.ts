import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { mapStack } from '../../dist/core/source-maps.js';

const root = mkdtempSync(join(tmpdir(), 'futurelock-maps-'));
afterAll(() => rmSync(root, { recursive: true }));

/** The first frame of a compiled file whose map names `source`. */
function frameIn(path, source) {
  const file = join(root, path);
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, 'run();\n//# sourceMappingURL=out.map');
  writeFileSync(
    join(dirname(file), 'out.map'),
    JSON.stringify({ version: 3, sources: [source], names: [], mappings: 'AAEA' }),
  );
  return { file, line: 1, column: 1 };
}

test("a library's frame is not the user's, wherever its map points", () => {
  const users = frameIn('dist/app.js', '../src/app.ts');
  const stray = frameIn('node_modules/orm/driver.js', '../../src/driver.ts');
  expect(mapStack([stray, users])).toEqual([{ file: join(root, 'src/app.ts'), line: 3, column: 1 }]);
  expect(mapStack([stray])).toEqual([stray]);
});

test('a map that stays inside its package is followed', () => {
  const frame = frameIn('node_modules/@scope/pool/dist/index.js', '../src/index.ts');
  expect(mapStack([frame])[0].file).toBe(join(root, 'node_modules/@scope/pool/src/index.ts'));
});
