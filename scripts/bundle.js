// Makes the compiled files in dist start faster. It runs after tsc.
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { relative, resolve, sep } from 'node:path';
import { build } from 'esbuild';

const DIST = resolve(import.meta.dirname, '../dist');
const inDist = (file) => resolve(DIST, file);

/** What a watched process and its threads start from. Node takes about a millisecond to load each of our modules. */
const ENTRIES = [
  'register.js',
  'wrapped.js',
  'watchdog/thread/main.js',
  'adapters/load/loader-thread.js',
  'testing/node-test.js',
  'testing/mocha.js',
];
const BUILTIN_IMPORT = /^import ([^;'"]+) from ['"](node:[\w/]+)['"];/gm;

for (const entry of ENTRIES) {
  await build({
    entryPoints: [inDist(entry)],
    outfile: inDist(entry),
    allowOverwrite: true,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    plugins: [keepLocations(entry)],
  });
}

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

for (const name of readdirSync(DIST, { recursive: true }).filter((file) => file.endsWith('.js'))) {
  writeFileSync(inDist(name), withoutBuiltinImports(readFileSync(inDist(name), 'utf8')));
}

// An incremental tsc would leave the bundles in place, with the old code in them.
rmSync(inDist('.tsbuildinfo'), { force: true });

/** Modules find their neighbours, and tell whether an app has bundled us, by `import.meta.url`. Each keeps its own. */
function keepLocations(entry) {
  const load = ({ path }) => {
    const own = relative(DIST, path).replaceAll(sep, '/');
    const url = `(import.meta.url?.endsWith('/dist/${entry}') ? import.meta.url.slice(0, -${entry.length}) + '${own}' : import.meta.url)`;
    return { contents: withoutBuiltinImports(readFileSync(path, 'utf8')).replaceAll('import.meta.url', url) };
  };
  return { name: 'keep-locations', setup: ({ onLoad }) => onLoad({ filter: /\.js$/ }, load) };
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
