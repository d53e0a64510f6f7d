// Replaces the files that a watched process and its threads start from with bundles. Node takes about a millisecond to load
// each of our modules, which was most of the watchdog's start-up time.
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import { build } from 'esbuild';

const inDist = (file) => resolve(import.meta.dirname, '../dist', file);

const ENTRIES = ['register.js', 'watchdog/thread/main.js', 'adapters/load/loader-thread.js'].map(inDist);
/** These tell from their own location whether the app has bundled us, so they stay where they are. */
const KEPT_APART = ['core/call-site.js', 'watchdog/thread/location.js', 'adapters/load/location.js'].map(inDist);

for (const entry of ENTRIES) {
  const keepApart = ({ path, resolveDir }) => {
    const file = resolve(resolveDir, path);
    if (KEPT_APART.includes(file))
      return { path: `./${relative(dirname(entry), file).replaceAll(sep, '/')}`, external: true };
  };
  await build({
    entryPoints: [entry],
    outfile: entry,
    allowOverwrite: true,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    plugins: [{ name: 'keep-apart', setup: ({ onResolve }) => onResolve({ filter: /^\./ }, keepApart) }],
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

// To import one of Node's modules is to read all of its lazy exports. That loads dozens of others, and one of them, behind
// node:util, makes the stderr that we share with other processes non-blocking.
const BUILTIN_IMPORT = /^import (?!type )([^;'"]+) from ['"](node:[\w/]+)['"];/gm;
for (const name of readdirSync(inDist('.'), { recursive: true }).filter((file) => file.endsWith('.js'))) {
  const source = readFileSync(inDist(name), 'utf8');
  writeFileSync(inDist(name), source.replace(BUILTIN_IMPORT, withoutImport));
}

function withoutImport(_, clause, builtin) {
  const [, whole, names] = /^(?:(?:\* as )?([\w$]+),?\s*)?(\{[^}]*\})?$/.exec(clause);
  const targets = [whole, names?.replaceAll(' as ', ': ')].filter(Boolean);
  return `const ${targets.map((target) => `${target} = process.getBuiltinModule('${builtin}')`).join(', ')};`;
}

// An incremental tsc would leave the bundles in place, with the old code in them.
rmSync(inDist('.tsbuildinfo'), { force: true });
