// What is too slow for every run: each ORM on each server, Prisma, which has to be installed, and MongoDB.
// The verdicts and marked lines of the scenarios are model-labelled.
import { execFileSync } from 'node:child_process';
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { afterAll, describe } from 'vitest';
import { REQUESTS } from '../adapters/databases/fixtures/more-drivers.js';
import { plansOf, testScenarios } from '../adapters/databases/scenarios.js';
import { scratchFolder } from '../support/app.js';
import { findMongod } from '../support/server-tools.js';
import { startServer, VARIABLES } from '../support/servers.js';
import { testUnchanged } from '../support/unchanged.js';

const ROOT = join(import.meta.dirname, '../..');
const FIXTURES = join(ROOT, 'test/adapters/databases/fixtures');
const ORMS = join(FIXTURES, 'scenarios/orms.ts');
const PRISMA = ['prisma', '@prisma/client', '@prisma/adapter-pg', '@prisma/adapter-mariadb'];
const PRISMA_VERSION = '7.10.1';

const servers = {};
afterAll(() => Promise.all(Object.values(servers).map(async (server) => (await server).stop())));

async function envOf(server) {
  const { url } = await (servers[server] ??= startServer(server));
  return { DIALECT: server, [VARIABLES[server]]: url };
}

describe.for(['postgres', 'mariadb'])('ORMs on %s', (server) => {
  const only = server === 'postgres' ? /./ : /^(?!.*PostgresJs)/;

  describe('under tsx', () => {
    testScenarios(ORMS, only, async () => ({ nodeArgs: ['--import', 'tsx'], cwd: ROOT, env: await envOf(server) }));
  });

  describe('compiled, with askDatabase', () => {
    const folder = scratchFolder('orms');
    const start = async () => {
      const script = join(folder, 'orms.mjs');
      symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
      buildSync({ entryPoints: [ORMS], outfile: script, format: 'esm', sourcemap: true });
      return { script, env: { ...(await envOf(server)), FUTURELOCK_ASK_DATABASE: 'true' } };
    };
    testScenarios(ORMS, only, start, ({ verdict }) => ({ verdict: verdict === 'stall' ? 'deadlock' : verdict }));
  });
});

describe('Prisma', () => {
  const app = scratchFolder('prisma');
  let isInstalled = false;

  /** Its install scripts would download engines that its driver adapters do not need. */
  function generateFor(provider) {
    const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
    const run = (file, ...args) => execFileSync(file, args, { cwd: app, env, stdio: 'pipe' });
    if (!isInstalled) {
      writeFileSync(join(app, 'package.json'), '{}');
      const packages = PRISMA.map((name) => `${name}@${PRISMA_VERSION}`);
      run('npm', 'install', '--ignore-scripts', '--no-audit', '--no-fund', '--prefer-offline', ...packages);
      isInstalled = true;
    }
    const schema = [
      'generator client {\n provider = "prisma-client-js"\n}',
      `datasource db {\n provider = "${provider}"\n}`,
      'model Account {\n id Int @id\n n Int\n}',
    ];
    writeFileSync(join(app, 'schema.prisma'), schema.join('\n'));
    run(process.execPath, 'node_modules/prisma/build/index.js', 'generate');
  }

  describe.for(Object.entries({ postgres: 'postgresql', mariadb: 'mysql' }))('on %s', ([server, provider]) => {
    testScenarios(join(FIXTURES, 'scenarios/prisma.js'), /./, async () => {
      generateFor(provider);
      return { env: { ...(await envOf(server)), PRISMA_APP: app } };
    });
  });
});

const hasMongod = findMongod() !== undefined;
if (!hasMongod) console.warn('The tests of mongodb are skipped: there is no mongod, and no micromamba to fetch one.');

describe.runIf(hasMongod)('mongodb', () => {
  testScenarios(join(FIXTURES, 'scenarios/mongodb.js'), /./, async () => ({ env: await envOf('mongodb') }));
  const driver = new URL('../adapters/databases/fixtures/more-drivers.js', import.meta.url);
  testUnchanged(driver, plansOf(REQUESTS, 'mongodb'), { runs: 5, env: () => envOf('mongodb') });
});
