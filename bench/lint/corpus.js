// Other people's code, pinned. Packages are unpacked, never installed or run.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';

const CACHE = fileURLToPath(new URL('../../.cache/lint-corpus', import.meta.url));

/** Each package, and a pattern for one copy of its code: most ship the same code in several formats. */
const PACKAGES = {
  '@metamask/transaction-controller@70.1.0': /\.[cm]?[jt]s$/,
  '@metamask/keyring-controller@28.0.0': /\.[cm]?[jt]s$/,
  '@metamask/assets-controllers@111.1.1': /\.[cm]?[jt]s$/,
  '@metamask/nonce-tracker@6.1.0': /\.[cm]?[jt]s$/,
  'mongodb-memory-server-core@11.3.0': /\.[cm]?[jt]s$/,
  'langsmith@0.10.5': /\.[cm]?[jt]s$/,
  '@langchain/langgraph-checkpoint-postgres@1.0.5': /\.[cm]?[jt]s$/,
  '@graphql-codegen/cli@7.4.5': /\.[cm]?[jt]s$/,
  'jest-runner@30.5.2': /\.[cm]?[jt]s$/,
  'astro@7.4.13': /\.[cm]?[jt]s$/,
  '@appium/base-driver@10.8.1': /\.[cm]?[jt]s$/,
  'appium-xcuitest-driver@12.13.1': /\.[cm]?[jt]s$/,
  'testcontainers@12.2.2': /\.[cm]?[jt]s$/,
  '@vercel/nft@1.11.5': /\.[cm]?[jt]s$/,
  '@vercel/client@18.4.2': /\.[cm]?[jt]s$/,
  'snowflake-sdk@3.3.0': /\.[cm]?[jt]s$/,
  '@cubejs-backend/query-orchestrator@1.7.43': /\.[cm]?[jt]s$/,
  'knex@3.3.0': /\.[cm]?[jt]s$/,
  'mssql@12.7.16': /\.[cm]?[jt]s$/,
  'pg-boss@12.38.1': /\.[cm]?[jt]s$/,
  'graphile-worker@0.18.0': /\.[cm]?[jt]s$/,
  'connect-pg-simple@10.0.0': /\.[cm]?[jt]s$/,
  '@prisma/adapter-pg@7.10.1': /\.[cm]?[jt]s$/,
  '@keyv/postgres@2.2.3': /\.[cm]?[jt]s$/,
  'avvio@9.3.1': /\.[cm]?[jt]s$/,
  '@nodelib/fs.walk@3.0.1': /\.[cm]?[jt]s$/,
  '@docusaurus/core@3.10.2': /\.[cm]?[jt]s$/,
  '@directus/api@39.2.1': /\.[cm]?[jt]s$/,
  'ponder@1.0.0': /\.[cm]?[jt]s$/,
  'y-postgresql@1.0.1': /\.[cm]?[jt]s$/,
  '@langchain/community@1.1.29': /\.[cm]?[jt]s$/,
};

function unpack(spec) {
  const folder = join(CACHE, spec.replace('/', '+'));
  if (existsSync(folder)) return folder;
  const partial = `${folder}.partial`;
  rmSync(partial, { recursive: true, force: true });
  mkdirSync(partial, { recursive: true });
  const archive = execFileSync('npm', ['pack', spec, '--ignore-scripts', '--silent'], { cwd: partial }).toString().trim();
  execFileSync('tar', ['xzf', archive, '--strip-components=1'], { cwd: partial });
  rmSync(join(partial, archive));
  renameSync(partial, folder);
  return folder;
}

/** Fetches what is missing, and returns `{ name, text }` for each file. */
export function loadCorpus() {
  return Object.entries(PACKAGES).flatMap(([spec, pattern]) => {
    const folder = unpack(spec);
    return readdirSync(folder, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile() && !/\.d\.[cm]?ts$/.test(entry.name))
      .map((entry) => relative(folder, join(entry.parentPath, entry.name)))
      .filter((path) => pattern.test(path))
      .sort()
      .map((path) => ({ name: `${spec}/${path}`, text: readFileSync(join(folder, path), 'utf8') }));
  });
}
