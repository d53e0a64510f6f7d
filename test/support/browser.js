import { existsSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { libraryPath, unpackDebianPackages } from './debian.js';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable'];
const MAC_APPS = ['Chromium', 'Google Chrome'].map((name) => `/Applications/${name}.app/Contents/MacOS/${name}`);
const FONTS = `<fontconfig>
  <include ignore_missing="yes">/etc/fonts/fonts.conf</include>
  <dir prefix="relative">usr/share/fonts</dir>
  <cachedir prefix="xdg">fontconfig</cachedir>
</fontconfig>`;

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
  const root = unpackedChromium();
  return {
    executablePath: join(root, 'usr/lib/chromium/chromium-headless-shell'),
    env: {
      ...process.env,
      LD_LIBRARY_PATH: libraryPath(root, 'pulseaudio'),
      FONTCONFIG_FILE: join(root, 'fonts.conf'),
    },
  };
}

function unpackedChromium() {
  const addFonts = (root) => writeFileSync(join(root, 'fonts.conf'), FONTS);
  try {
    return unpackDebianPackages('chromium', ['chromium-headless-shell', 'fonts-dejavu-core'], addFonts);
  } catch (cause) {
    throw new Error('No Chromium was found, and apt could not fetch one. Install it, or set CHROME_BIN.', { cause });
  }
}
