import { defineConfig } from 'vitest/config';

// Installing from git builds the package from nothing, which is too slow for `npm test`.
export default defineConfig({
  test: {
    include: ['test/package/*.test.ts'],
    globalSetup: ['test/package/pack.js'],
    maxWorkers: 3,
    testTimeout: 120_000,
    hookTimeout: 900_000,
  },
});
