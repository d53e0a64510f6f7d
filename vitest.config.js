import { defineConfig } from 'vitest/config';

/** They need a database or a browser, or start many servers of their own. `npm test` leaves them out. */
const SERVERS = [
  'test/{adapters/databases,hangs,service}/**/*.test.ts',
  'test/**/{service,*.server}.test.ts',
  'test/{executor/transaction,report/html,testing/guarded,testing/hazards}.test.ts',
  'test/{adapters/io/reports,cli/attach*,memory/busy,pending/cases}.test.ts',
];
/** They call the code directly, and seldom start a process. */
const UNITS = [
  'test/{api,conformance,core,diagnose,eslint,executor,monitor,report}/**/*.test.ts',
  'test/testing/{cancel-sweep,explore,scopes,step}.test.ts',
];

function project(name, include, exclude = []) {
  const test = {
    name,
    include,
    exclude: ['**/node_modules/**', '**/fixtures/**', 'test/package/**', ...exclude],
    // Most tests wait for child processes, so more workers than cores still pays.
    maxWorkers: 3,
    maxConcurrency: 4,
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // The built package is tested as Node loads it, not as Vite would rewrite it.
    server: { deps: { external: [/\/dist\//] } },
  };
  return { test };
}

export default defineConfig({
  test: {
    globalSetup: ['test/support/servers.js'],
    projects: [
      project('units', UNITS, SERVERS),
      project('processes', ['test/**/*.test.{ts,js}'], [...UNITS, ...SERVERS]),
      project('servers', SERVERS),
    ],
  },
});
