/** Watches a process below `futurelock run COMMAND`. It logs nothing, and keeps its report in the wrapper's folder. */
import { existsSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import threads from 'node:worker_threads';
import { isLibraryFile } from './core/stack.js';
import { acquireWatchdog } from './watchdog/control.js';
import { FOLDER_VARIABLE, variableOf } from './watchdog/settings.js';

const folder = process.env[FOLDER_VARIABLE];
const { isInternalThread } = threads as { isInternalThread?: boolean };

if (folder && !isInternalThread) {
  const entry = process.argv[1] ?? '';
  // Tools start a process for each file or task, and the watchdog's thread is half of what watching one costs.
  const isTool = existsSync(entry) && isLibraryFile(realpathSync.native(entry));
  const startsLate = isTool && process.env[variableOf('trace')] !== 'all';
  acquireWatchdog({ options: { report: join(folder, '{pid}.json') }, preload: true, isWrappers: true, startsLate });
}
