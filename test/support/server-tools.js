/** Finds the programs of a database server: the machine's own, or else a copy from Debian or conda-forge. */
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { childrenOf, libraryPath, unpackDebianPackages } from './debian.js';

const MONGODB = fileURLToPath(new URL('../../.cache/mongodb', import.meta.url));

const onPath = () => (process.env.PATH ?? '').split(delimiter);
const locate = (folders, program) => folders.map((folder) => join(folder, program)).find(existsSync);

function foldersUnder(root) {
  const postgres = childrenOf(join(root, 'usr/lib/postgresql')).map((version) => join(version, 'bin'));
  return [...postgres, join(root, 'usr/bin'), join(root, 'usr/sbin')];
}

/**
 * The paths of `programs`, and the variables that they need. Debian's are copied into `home`, and then `root` is set.
 * The environment's `variable` names a folder that is not on the path.
 */
export function debianTools(home, { debianPackage, programs, variable }) {
  const named = process.env[variable];
  if (named) return { paths: programs.map((program) => join(named, program)) };
  const installed = programs.map((program) => locate([...foldersUnder('/'), ...onPath()], program));
  if (installed.every(Boolean)) return { paths: installed };

  // The server's account may not be able to reach the checkout.
  const root = join(home, 'debian');
  cpSync(unpacked(debianPackage, variable), root, { recursive: true, verbatimSymlinks: true });
  const paths = programs.map((program, at) => locate(foldersUnder(root), program) ?? installed[at]);
  const PATH = [...foldersUnder(root), ...onPath()].join(delimiter);
  return { paths, root, env: { LD_LIBRARY_PATH: libraryPath(root), PATH } };
}

function unpacked(debianPackage, variable) {
  try {
    return unpackDebianPackages(debianPackage, [debianPackage]);
  } catch (cause) {
    throw new Error(`${debianPackage} was not found, and apt could not fetch it. Install it, or set ${variable}.`, {
      cause,
    });
  }
}

/** Debian has no MongoDB. This gives nothing if the machine has none either, and no micromamba that can fetch it. */
export function findMongod() {
  const folders = [process.env.MONGODB_BIN ?? [], join(MONGODB, 'bin'), ...onPath()].flat();
  const micromamba = locate(onPath(), 'micromamba');
  if (!locate(folders, 'mongod') && micromamba) {
    const args = ['create', '--yes', '--prefix', MONGODB, '--override-channels', '--channel', 'conda-forge', 'mongodb'];
    try {
      execFileSync(micromamba, args, { stdio: 'ignore', timeout: 240_000 });
    } catch {
      return undefined;
    }
  }
  return locate(folders, 'mongod');
}
