import fc from 'fast-check';
import { databaseUrl } from '../../support/postgres.js';
import { testUnchanged } from '../../support/unchanged.js';
import { REQUESTS } from './fixtures/driver.js';

const plansOf = (requests) =>
  fc.array(fc.tuple(fc.constantFrom(...Object.keys(requests)), fc.constantFrom('fine', 'failing')), {
    minLength: 4,
    maxLength: 10,
  });

testUnchanged(
  new URL('fixtures/driver.js', import.meta.url),
  Object.fromEntries(Object.entries(REQUESTS).map(([library, requests]) => [library, plansOf(requests)])),
  { runs: 8, env: async () => ({ DATABASE_URL: await databaseUrl() }) },
);
