import { accessSync, constants, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { threadId } from 'node:worker_threads';
import { FuturelockError } from '../../core/errors.js';
import type { Report } from '../../report/report.js';

/** Makes `path` absolute, so that a later `chdir` cannot move it, and throws if it cannot be written. */
export function checkReportPath(path: string): string {
  const absolute = resolve(path);
  const obstacle = obstacleTo(expand(absolute));
  if (!obstacle) return absolute;
  throw new FuturelockError(
    'ERR_FUTURELOCK_REPORT_PATH',
    `The report cannot be written to ${JSON.stringify(absolute)}: ${obstacle}. Name a file in a writable folder.`,
  );
}

/** A reader sees the old report or the new one, never a part of either. */
export function writeReport(path: string, report: Report): void {
  const file = expand(path);
  const draft = `${file}.${process.pid}-${threadId}.tmp`;
  try {
    rmSync(draft, { force: true });
    writeFileSync(draft, `${JSON.stringify(report)}\n`, { flag: 'wx' });
    renameSync(draft, file);
  } catch (error) {
    rmSync(draft, { force: true });
    throw error;
  }
}

function expand(path: string): string {
  return path.replaceAll('{pid}', String(process.pid));
}

function obstacleTo(file: string): string | undefined {
  try {
    if (!statSync(dirname(file)).isDirectory()) return 'its folder is a file';
    accessSync(dirname(file), constants.W_OK);
    const existing = statSync(file, { throwIfNoEntry: false });
    // Renaming over a device such as /dev/stdout would replace it.
    if (existing && !existing.isFile()) return existing.isDirectory() ? 'it is a folder' : 'it is not a regular file';
    return undefined;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    return code === 'ENOENT' ? 'its folder does not exist' : `its folder is not writable (${code})`;
  }
}
