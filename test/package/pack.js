import { execFileSync } from 'node:child_process';
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Packs once, before any test starts, since packing builds dist again. */
export default function pack({ provide }) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'futurelock-tarball-')));
  const options = { cwd: join(import.meta.dirname, '../..'), encoding: 'utf8', stdio: 'pipe' };
  const printed = execFileSync('npm', ['pack', '--pack-destination', folder], options);
  provide('tarball', join(folder, printed.trim().split('\n').at(-1)));
  return () => rmSync(folder, { recursive: true, force: true });
}
