// Other people's code, pinned. Packages are unpacked, never installed or run.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';

const CACHE = fileURLToPath(new URL('../../.cache/lint-corpus', import.meta.url));

/** Each package, and a pattern for one copy of its code: most ship the same code in several formats. */
const PACKAGES = {
  '@metamask/transaction-controller@70.1.0': '*.js',
  '@metamask/keyring-controller@28.0.0': '*.js',
  '@metamask/assets-controllers@111.1.1': 'dist/*.mjs',
  '@metamask/nonce-tracker@6.1.0': '*.js',
  'mongodb-memory-server-core@11.3.0': '*.js',
  'langsmith@0.10.5': 'dist/*.js',
  '@langchain/langgraph-checkpoint-postgres@1.0.5': 'dist/*.cjs',
  '@graphql-codegen/cli@7.4.5': 'esm/*.js',
  'jest-runner@30.5.2': '*.js',
  'astro@7.4.13': '*.js',
  '@appium/base-driver@10.8.1': 'lib/*.ts',
  'appium-xcuitest-driver@12.13.1': 'lib/*.ts',
  'testcontainers@12.2.2': '*.js',
  '@vercel/nft@1.11.5': '*.js',
  '@vercel/client@18.4.2': '*.js',
  'snowflake-sdk@3.3.0': '*.js',
  '@cubejs-backend/query-orchestrator@1.7.43': '*.js',
  'knex@3.3.0': '*.js',
  'mssql@12.7.16': '*.js',
  'pg-boss@12.38.1': '*.js',
  'graphile-worker@0.18.0': '*.js',
  'connect-pg-simple@10.0.0': '*.js',
  '@prisma/adapter-pg@7.10.1': 'dist/*.mjs',
  '@keyv/postgres@2.2.3': 'dist/*.js',
  'avvio@9.3.1': '*.js',
  '@nodelib/fs.walk@3.0.1': '*.js',
  '@docusaurus/core@3.10.2': '*.js',
  '@directus/api@39.2.1': '*.js',
  'ponder@1.0.0': 'src/*.ts',
  'y-postgresql@1.0.1': 'src/*.ts',
  '@langchain/community@1.1.29': 'dist/*.js',
  '@backstage/plugin-catalog-backend@4.0.0': 'dist/*.js',
  '@dbos-inc/dbos-sdk@5.3.0': 'dist/*.js',
  '@mastra/pg@1.27.1': 'dist/*.js',
  '@strapi/database@5.54.0': 'dist/*.mjs',
  'baileys@6.17.16': 'lib/*.js',
  'pg-transactional-outbox@0.5.7': '*.js',
};

function unpack(spec) {
  const folder = join(CACHE, spec.replace('/', '+'));
  if (existsSync(folder)) return folder;
  const partial = `${folder}.partial`;
  rmSync(partial, { recursive: true, force: true });
  mkdirSync(partial, { recursive: true });
  const archive = execFileSync('npm', ['pack', spec, '--ignore-scripts', '--silent'], { cwd: partial })
    .toString()
    .trim();
  execFileSync('tar', ['xzf', archive, '--strip-components=1'], { cwd: partial });
  rmSync(join(partial, archive));
  renameSync(partial, folder);
  return folder;
}

/** Fetches what is missing, and returns `{ name, text }` for each file. */
export function loadCorpus() {
  return Object.entries(PACKAGES).flatMap(([spec, pattern]) => {
    const folder = unpack(spec);
    const [prefix, suffix] = pattern.split('*');
    return readdirSync(folder, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile() && !entry.name.endsWith('.d.ts'))
      .map((entry) => relative(folder, join(entry.parentPath, entry.name)))
      .filter((path) => path.startsWith(prefix) && path.endsWith(suffix))
      .sort()
      .map((path) => ({ name: `${spec}/${path}`, text: readFileSync(join(folder, path), 'utf8') }));
  });
}
