import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { SourceMap } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { transformSync } from 'esbuild';
import { afterAll, expect, test } from 'vitest';
import { mapFrameWithText, mapStack } from '../../dist/core/source-maps.js';
import { readSourceMap } from '../../dist/core/source-map-file.js';
import { runProgram } from '../support/program.js';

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

test.each([
  'webpack://shop/./src/cart.ts',
  'webpack:///./src/cart.ts?1a2b',
  'webpack://@acme/shop/./src/cart.ts',
  'webpack://acme/shop/src/cart.ts',
  'turbopack:///[project]/src/cart.ts',
])('%s is found in the project', (source) => {
  mkdirSync(join(root, 'src'), { recursive: true });
  writeFileSync(join(root, 'src/cart.ts'), '');
  const frame = frameIn(`${Buffer.from(source).toString('hex')}/main.js`, source);
  expect(mapStack([frame])[0].file).toBe(join(root, 'src/cart.ts'));
});

const MAP = { version: 3, sources: ['é.ts'], names: [], mappings: 'AAEA' };
const inline = (map) => `data:application/json;base64,${Buffer.from(map).toString('base64')}`;
const LINK = `# sourceMappingURL=${inline(JSON.stringify(MAP))}`;

test.each([
  ['percent-encoded', `//# sourceMappingURL=data:application/json,${encodeURIComponent(JSON.stringify(MAP))}`, true],
  ['followed by comments', `//${LINK}\r\n//# debugId=1234\n\n//# sourceURL=app.js\n`, true],
  ['in a block comment', `/*${LINK} */\n`, true],
  ['indented, after a guard', `//# sourceMappingURL=${inline(`)]}'\n${JSON.stringify(MAP, null, 2)}`)}`, true],
  [
    'in sections',
    `//# sourceMappingURL=${inline(JSON.stringify({ sections: [{ offset: { line: 0, column: 0 }, map: MAP }] }))}`,
    true,
  ],
  ['followed by code', `//${LINK}\nmore();`, false],
  ['cut short', `//${LINK.slice(0, -8)}`, false],
])('a map that is %s', (name, ending, isFollowed) => {
  const frame = { file: join(root, `${name}.js`), line: 1, column: 1 };
  const expected = isFollowed ? { file: join(root, 'é.ts'), line: 3, column: 1 } : frame;
  expect(mapFrameWithText({ ...frame, file: join(root, `${name}.ts`) }, () => `run();\n${ending}`).line).toBe(
    expected.line,
  );
  writeFileSync(frame.file, `run();\n${ending}`);
  expect(mapStack([frame])).toEqual([expected]);
});

test.each([true, false])("every position has the origin that Node's reader gives it (minified: %s)", (minify) => {
  const text = readFileSync(new URL('../../dist/runtime-code.cjs', import.meta.url), 'utf8');
  const { code, map } = transformSync(text, { minify, sourcemap: true, sourcefile: 'app.js' });
  const ours = readSourceMap(pathToFileURL(root), Buffer.from(`//# sourceMappingURL=${inline(map)}`));
  const nodes = new SourceMap(JSON.parse(map));
  const positions = code
    .split('\n')
    .flatMap(({ length }, line) => Array.from({ length }, (_, column) => [line, column]))
    .filter((_, at) => at % 1999 === 1998);
  expect(positions.map((at) => ours.originOf(...at)).map((origin) => [origin?.line, origin?.column])).toEqual(
    positions.map((at) => nodes.findEntry(...at)).map((entry) => [entry.originalLine, entry.originalColumn]),
  );
  expect(ours.originOf(...positions.at(-1)).text()).toBe(text);
});

test.each([[[]], [['--enable-source-maps']]])('a large map is read in a small heap, with %j', async (flags) => {
  const script = join(root, 'large.mjs');
  const module = (name) => new URL(`../../dist/core/${name}.js`, import.meta.url);
  writeFileSync(`${script}.map`, JSON.stringify({ ...MAP, mappings: `AAEA${',CAAA'.repeat(2e6)}` }));
  writeFileSync(
    script,
    `import { captureSite } from '${module('call-site')}'; import { mapStack } from '${module('source-maps')}';
     console.log(JSON.stringify(mapStack(captureSite().frames)[0])); // ${'padding '.repeat(1e5)}
     //# sourceMappingURL=large.mjs.map`,
  );
  const { stdout } = await runProgram(script, { register: false, nodeArgs: ['--max-old-space-size=64', ...flags] });
  expect(JSON.parse(stdout)).toMatchObject({ file: join(root, 'é.ts'), line: 3 });
});

test('a text is mapped inside the function that a module runner wraps it in', () => {
  const map = { version: 3, sources: ['wrapped.ts'], mappings: ';AAIA' };
  const link = `//# sourceMappingURL=data:application/json;base64,${btoa(JSON.stringify(map))}`;
  const frame = { file: '/srv/app/wrapped.ts', line: 2, column: 1 };
  expect(mapFrameWithText(frame, () => `async () => {{\nrun();\n${link}\n\n}}`).line).toBe(5);
});
