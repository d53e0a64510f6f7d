/** Programs that the tests need and this machine lacks, from its own apt sources. No root, and the system is left alone. */
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const CACHE = fileURLToPath(new URL('../../.cache', import.meta.url));

/** Unpacks packages and their missing dependencies into `.cache/<name>`, once, and returns that folder. */
export function unpackDebianPackages(name, packages, prepare = () => {}) {
  const target = join(CACHE, name);
  if (existsSync(target)) return target;
  mkdirSync(CACHE, { recursive: true });
  const work = mkdtempSync(join(CACHE, 'apt-'));
  const [lists, archives, root] = ['lists', 'archives', 'root'].map((folder) => join(work, folder));
  const run = (file, ...args) => execFileSync(file, args, { stdio: 'pipe', timeout: 240_000 });
  const apt = (...args) =>
    run('apt-get', '-qq', `-oDir::State::Lists=${lists}`, `-oDir::Cache=${work}`, '-oDebug::NoLocking=1', ...args);
  try {
    for (const folder of [lists, archives]) mkdirSync(join(folder, 'partial'), { recursive: true });
    // The system's own hooks would clean its caches.
    writeFileSync(
      join(work, 'apt.conf'),
      '#clear APT::Update::Post-Invoke;\n#clear APT::Update::Post-Invoke-Success;\n',
    );
    apt('--config-file', join(work, 'apt.conf'), 'update');
    apt('install', '--download-only', '--no-install-recommends', ...packages);
    for (const file of readdirSync(archives)) if (file.endsWith('.deb')) run('dpkg', '-x', join(archives, file), root);
    prepare(root);
    renameSync(root, target);
  } catch (error) {
    // Another test process may have been quicker.
    if (!existsSync(target)) throw error;
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
  return target;
}

/** The `LD_LIBRARY_PATH` for programs unpacked under `root`. */
export function libraryPath(root, ...subfolders) {
  return ['lib', 'usr/lib']
    .flatMap((folder) => childrenOf(join(root, folder)))
    .filter((folder) => folder.slice(root.length).includes('-linux-'))
    .flatMap((folder) => [folder, ...subfolders.map((name) => join(folder, name))])
    .join(delimiter);
}

export function childrenOf(folder) {
  return existsSync(folder) ? readdirSync(folder).map((name) => join(folder, name)) : [];
}
