import { defineConfig } from 'vitest/config';

/** `npm test` has three minutes, so it leaves these to `npm run test:nodes`. */
const SLOW = [
  'test/adapters/databases/{load,scenarios,unchanged}.test.ts',
  'test/adapters/io/{programs,reports,unchanged}.test.ts',
  'test/adapters/locks-unchanged.test.ts',
  'test/docs/samples.test.ts',
  'test/{record,eslint}/random-programs.test.ts',
  'test/report/html.test.ts',
  'test/testing/{runners,guarded}.test.ts',
  'test/watchdog/command.test.ts',
];

export default defineConfig(({ mode }) => ({
  test: {
    include: ['test/**/*.test.{ts,js}'],
    exclude: ['**/node_modules/**', '**/fixtures/**', 'test/package/**', ...(mode === 'quick' ? SLOW : [])],
    globalSetup: ['test/support/postgres.js'],
    // Most tests wait for child processes, so more workers than cores still pays.
    maxWorkers: 3,
    maxConcurrency: 3,
    testTimeout: 60_000,
    hookTimeout: 120_000,
    // The built package is tested as Node loads it, not as Vite would rewrite it.
    server: { deps: { external: [/\/dist\//] } },
  },
}));
