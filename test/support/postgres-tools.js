import { cpSync, existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { childrenOf, libraryPath, unpackDebianPackages } from './debian.js';

const TOOLS = ['initdb', 'pg_ctl', 'postgres'];

/**
 * The folder of PostgreSQL's programs, and the variables that they need: the machine's own, or else Debian's, copied
 * into `home`. `POSTGRES_BIN` names a folder that is not on the path.
 */
export function postgresTools(home) {
  if (process.env.POSTGRES_BIN) return { bin: process.env.POSTGRES_BIN };
  const installed = [...debianFolders('/'), ...(process.env.PATH ?? '').split(delimiter)].find(hasTools);
  if (installed) return { bin: installed };

  // The server's account may not be able to reach the checkout.
  const copy = join(home, 'debian');
  cpSync(unpackedPostgres(), copy, { recursive: true, verbatimSymlinks: true });
  return { bin: debianFolders(copy).find(hasTools), env: { LD_LIBRARY_PATH: libraryPath(copy) } };
}

const hasTools = (folder) => TOOLS.every((tool) => existsSync(join(folder, tool)));

const debianFolders = (root) => childrenOf(join(root, 'usr/lib/postgresql')).map((version) => join(version, 'bin'));

function unpackedPostgres() {
  try {
    return unpackDebianPackages('postgresql', ['postgresql']);
  } catch (cause) {
    throw new Error('No PostgreSQL was found, and apt could not fetch one. Install it, or set POSTGRES_BIN.', {
      cause,
    });
  }
}
