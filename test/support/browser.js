import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { chromium } from 'playwright-core';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable'];
const MAC_APPS = ['Chromium', 'Google Chrome'].map((name) => `/Applications/${name}.app/Contents/MacOS/${name}`);
const CACHE = fileURLToPath(new URL('../../.cache', import.meta.url));
const UNPACKED = join(CACHE, 'chromium');

/** Starts a headless Chromium that cannot resolve any host. `CHROME_BIN` names one that is not on the path. */
export function launchBrowser() {
  return chromium.launch({
    ...(installedBrowser() ?? unpackedBrowser()),
    args: ['--disable-gpu', '--host-resolver-rules=MAP * ~NOTFOUND'],
  });
}

function installedBrowser() {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const onPath = NAMES.flatMap((name) => folders.map((folder) => join(folder, name)));
  const executablePath = process.env.CHROME_BIN || [...onPath, ...MAC_APPS].find((path) => existsSync(path));
  return executablePath ? { executablePath } : undefined;
}

function unpackedBrowser() {
  if (!existsSync(UNPACKED)) unpackDebianPackages('chromium-headless-shell', 'fonts-dejavu-core');
  const libraries = ['lib', 'usr/lib']
    .map((folder) => join(UNPACKED, folder))
    .filter((folder) => existsSync(folder))
    .flatMap((folder) => readdirSync(folder).map((name) => join(folder, name)))
    .filter((folder) => folder.includes('-linux-'))
    .flatMap((folder) => [folder, join(folder, 'pulseaudio')]);
  return {
    executablePath: join(UNPACKED, 'usr/lib/chromium/chromium-headless-shell'),
    env: { ...process.env, LD_LIBRARY_PATH: libraries.join(delimiter), FONTCONFIG_FILE: join(UNPACKED, 'fonts.conf') },
  };
}

/** Unpacks packages, with the dependencies that this machine lacks. It needs no root and leaves the system alone. */
function unpackDebianPackages(...packages) {
  mkdirSync(CACHE, { recursive: true });
  const work = mkdtempSync(join(CACHE, 'apt-'));
  const [lists, archives, root] = ['lists', 'archives', 'root'].map((name) => join(work, name));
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
    for (const name of readdirSync(archives)) if (name.endsWith('.deb')) run('dpkg', '-x', join(archives, name), root);
    writeFileSync(
      join(root, 'fonts.conf'),
      `<fontconfig>
        <include ignore_missing="yes">/etc/fonts/fonts.conf</include>
        <dir prefix="relative">usr/share/fonts</dir>
        <cachedir prefix="xdg">fontconfig</cachedir>
      </fontconfig>`,
    );
    renameSync(root, UNPACKED);
  } catch (cause) {
    // Another test process may have been quicker.
    if (existsSync(UNPACKED)) return;
    throw new Error('No Chromium was found, and apt could not fetch one. Install it, or set CHROME_BIN.', { cause });
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
}
