// Makes the compiled files in dist start faster. It runs after tsc. src/runtime.cts explains the result.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { posix, resolve } from 'node:path';
import { build, transform } from 'esbuild';

const DIST = resolve(import.meta.dirname, '../dist');
const inDist = (file) => resolve(DIST, file);
const read = (file) => readFileSync(inDist(file), 'utf8');

/** What a watched process and its threads start from. Node would take about a millisecond to load each module behind them. */
const ENTRIES = [
  'index.js',
  'register.js',
  'wrapped.js',
  'watchdog/thread/main.js',
  'adapters/load/loader-thread.js',
  'testing/index.js',
  'testing/node-test.js',
  'testing/mocha.js',
  'testing/vitest/install.js',
  'testing/jest/circus.js',
  'testing/jest/sandbox.js',
];
const BUILTIN_IMPORT = /^import ([^;'"]+) from ['"](node:[\w/]+)['"];/gm;
/**
 * A healthy program seldom needs the modules in these folders, and they do nothing as they load. So the modules that follow,
 * which are on no hot path, load each of them only when one of its names is first used.
 */
const LOADED_ON_USE = /^(diagnose|report|snapshot|inspect|memory|monitor|executor|futures|adapters\/(?!load)\w+)\//;
const LOADS_ON_USE = /^(watchdog|monitor|snapshot|testing)\/|^adapters\/list/;
/** A module that loads late must not be left with a test's mocks, so the first to import from these does so for all. */
const OFTEN_MOCKED = /^import (\{[^}]*\}) from ['"](node:(?:fs|timers|timers\/promises))['"];/gm;
const IMPORT = /^import (?:(\{[^}]*\}|\* as [\w$]+) from )?"([^"]+)";\n/gm;
const EXPORT = /^export \{([^}]*)\};\n/m;

// `dump --attach` evaluates this inside a process that has nothing of ours installed.
if (existsSync(inDist('cli/attach/payload.js'))) {
  await build({
    entryPoints: [inDist('cli/attach/payload.js')],
    outfile: inDist('cli/attach/payload.bundle.js'),
    bundle: true,
    platform: 'node',
    format: 'iife',
    globalName: 'payload',
    define: { 'import.meta.url': 'undefined' },
  });
}

/** The names that any module imports from each of `OFTEN_MOCKED`. */
const keptNames = new Map();
const modules = await Promise.all((await reachedFrom(ENTRIES)).sort().map(asFunction));
const kept = [...keptNames.keys()].sort().map((path) => {
  const names = `{ ${[...keptNames.get(path)].sort()} }`;
  return { path, text: `function () {\nconst ${names} = process.getBuiltinModule("${path}");\nreturn ${names};\n}` };
});
// With one other character, V8 would keep two bytes for each.
const code =
  `module.exports = ({\n${[...modules, ...kept].map(({ path, text }) => `"${path}": ${text},\n`).join('')}});\n`.replace(
    /[^\0-\x7f]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
for (const name of readdirSync(DIST, { recursive: true }).filter((file) => file.endsWith('.js'))) {
  writeFileSync(inDist(name), withoutBuiltinImports(read(name)));
}
writeFileSync(inDist('runtime-code.cjs'), `// ${createHash('sha256').update(code).digest('hex')}\n${code}`);
for (const { path, names } of modules) writeFileSync(inDist(path), standIn(path, names));
writeFileSync(
  inDist('runtime.cjs'),
  read('runtime.cjs').replace('$VERSION', JSON.parse(read('../package.json')).version),
);

// An incremental tsc would leave the stand-ins in place.
rmSync(inDist('.tsbuildinfo'), { force: true });

async function reachedFrom(entryPoints) {
  const options = { absWorkingDir: DIST, outdir: 'none', platform: 'node', packages: 'external', write: false };
  const { metafile } = await build({ ...options, entryPoints, format: 'esm', bundle: true, metafile: true });
  return Object.keys(metafile.inputs);
}

/** A function that runs the module and returns its exports. No module imports itself by any route, or exports a variable. */
async function asFunction(path) {
  if (/^export (let|\*)/m.test(read(path))) throw new Error(`${path} may export only constants, each by its name.`);
  const source = withoutBuiltinImports(
    read(path).replace(OFTEN_MOCKED, (_, clause, builtin) => {
      keptNames.set(builtin, new Set([...(keptNames.get(builtin) ?? []), ...pairsIn(clause).map(([name]) => name)]));
      return `const ${clause.replaceAll(' as ', ': ')} = $load('${builtin}');`;
    }),
  );
  // This spells every import alike, and gathers the exports at the end.
  const { code: plain } = await transform(source, { format: 'esm', legalComments: 'none' });
  const define = { 'import.meta.url': '$url' };
  const imports = [];
  const lazy = [];
  for (const [, clause, specifier] of plain.matchAll(IMPORT)) {
    if (!specifier.startsWith('.'))
      throw new Error(`${path} imports ${specifier}. Use createRequire, when it is needed.`);
    const target = posix.join(posix.dirname(path), specifier);
    const folder = LOADED_ON_USE.exec(target)?.[0];
    if (clause?.startsWith('{') && folder && !path.startsWith(folder) && LOADS_ON_USE.test(path)) {
      const alias = `$lazy${lazy.push(target) - 1}`;
      for (const [name, local] of pairsIn(clause.slice(1, -1))) define[local] = `${alias}.${name}`;
    } else {
      const pattern = clause?.replace('* as ', '').replaceAll(' as ', ':').replace(/\s/g, '');
      imports.push(`${pattern ? `const ${pattern}=` : ''}$load("${target}");`);
    }
  }
  const exported = pairsIn(EXPORT.exec(plain)?.[1] ?? '');
  const result = `const $exports = { ${exported.map(([local, name]) => `${name}: ${local}`)} };`;
  const body = `${imports.join('')}${plain.replace(IMPORT, '').replace(EXPORT, '')}${result}`;
  const { code } = await transform(body, { define });
  if (/\bimport\(["`]\./.test(code))
    throw new Error(`${path} calls import(). List its target in LOADED_ON_USE instead.`);
  const text = code.replace(/\$lazy(\d+)/g, (_, index) => `$lazy["${lazy[index]}"]`);
  return {
    path,
    names: exported.map(([, name]) => name),
    text: `function ($load, $lazy, $url) {\n"use strict";\n${text}return $exports;\n}`,
  };
}

/** `a, b as c` is [a, a] and [b, c]. */
function pairsIn(list) {
  return [...list.matchAll(/([\w$]+)(?: as ([\w$]+))?/g)].map(([, first, second = first]) => [first, second]);
}

function standIn(path, names) {
  const runtime = posix.relative(posix.dirname(path), 'runtime.cjs').replace(/^(?!\.)/, './');
  const exported = names.length > 0 ? `export const { ${names.join(', ')} } = ` : '';
  return `import $load from '${runtime}';\n${exported}$load('${path}');\n`;
}

/**
 * To import one of Node's modules is to read all of its lazy exports. That loads dozens of others, and one of them, behind
 * node:util, makes the stderr that we share with other processes non-blocking.
 */
function withoutBuiltinImports(source) {
  return source.replace(BUILTIN_IMPORT, (_, clause, builtin) => {
    const [, whole, names] = /^(?:(?:\* as )?([\w$]+),?\s*)?(\{[^}]*\})?$/.exec(clause);
    const targets = [whole, names?.replaceAll(' as ', ': ')].filter(Boolean);
    return `const ${targets.map((target) => `${target} = process.getBuiltinModule('${builtin}')`).join(', ')};`;
  });
}
