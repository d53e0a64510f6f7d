import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import futurelock from 'futurelock/eslint';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** The files of snapshot/ that hold nothing but the types of plain data. */
const FACTS = 'snapshot/(graph|(\\w+/)?facts).js';
const PLAIN_ASYNC = ['record', 'adapters', 'inspect', 'snapshot', 'diagnose', 'report', 'monitor'];

/** What each folder of src may import. Data flows down this list, and imports point back up it. */
const LAYERS = {
  core: [],
  executor: ['core'],
  futures: ['core', 'executor'],
  sync: ['core', 'executor', 'futures'],
  'cancel-safety': ['core', 'executor', 'futures', 'sync'],
  record: ['core'],
  adapters: ['core', 'record/index.js', 'record/\\w+/index.js'],
  bundler: ['core', 'adapters'],
  memory: ['core'],
  inspect: ['core', 'memory', FACTS],
  snapshot: ['core', 'memory', 'executor', 'futures', 'record', 'inspect'],
  diagnose: ['core', FACTS],
  report: ['core', FACTS, 'diagnose'],
  monitor: ['core', 'record', 'inspect', 'snapshot', 'diagnose', 'report'],
  watchdog: ['core', 'executor', ...PLAIN_ASYNC],
  testing: ['core', 'executor', 'futures', ...PLAIN_ASYNC, 'watchdog'],
  cli: ['core', 'memory', 'inspect', FACTS, 'snapshot/source-maps.js', 'diagnose', 'report', 'monitor', 'watchdog'],
  eslint: [],
};

const oneWayImports = Object.entries(LAYERS).flatMap(([layer, allowed]) =>
  [1, 2, 3].map((depth) => {
    const regex = `^(\\.\\./){${depth}}(?!(${[layer, ...allowed].join('|')})(/|$))`;
    const message = `src/${layer} may import only from: ${allowed.join(', ') || 'itself'}.`;
    return {
      files: [`src/${layer}/${'*/'.repeat(depth - 1)}*.ts`],
      rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
    };
  }),
);

/** The ways in which the tests and src itself import our API. */
const OWN_MODULES = [
  './dist/index.js',
  './src/executor/pin.ts',
  './src/executor/task.ts',
  ...['future-stream', 'join', 'select', 'sleep', 'wait'].map((name) => `./src/futures/${name}.ts`),
  ...['channel', 'mutex', 'semaphore'].map((name) => `./src/sync/${name}.ts`),
];

export default defineConfig(
  { ignores: ['dist', '.cache'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  oneWayImports,
  {
    files: ['src/**/*.ts'],
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [createNodeResolver({ extensionAlias: { '.js': ['.ts'] } })],
    },
    rules: { 'import-x/no-cycle': ['error', { ignoreExternal: true }] },
  },
  {
    // Our own plugin, from dist, so build first. The programs that are left out hang on purpose.
    extends: [futurelock.configs.recommended],
    ignores: [
      '**/fixtures/**',
      'test/hangs/cases/**',
      'test/testing/**',
      'test/executor/{diagnosis,misuse}.test.ts',
      'bench/*/programs/**',
      'bench/explore/**',
      'examples/futurelocked.js',
    ],
    settings: { futurelock: { modules: OWN_MODULES } },
  },
  {
    languageOptions: { globals: globals.node },
    rules: {
      // A future that finishes without waiting is still a generator.
      'require-yield': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreUsingDeclarations: true }],
    },
  },
  { files: ['**/*.{cjs,cts}'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['src/**/*.ts'],
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
);
