import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.{ts,js}'],
    exclude: ['**/node_modules/**', '**/fixtures/**', 'test/package/**'],
    globalSetup: ['test/support/postgres.js'],
    // Most tests wait for child processes, so more workers than cores still pays.
    maxWorkers: 4,
    testTimeout: 60_000,
    hookTimeout: 120_000,
    // The built package is tested as Node loads it, not as Vite would rewrite it.
    server: { deps: { external: [/\/dist\//] } },
  },
});
