// Goes after `futurelock/register`, and keeps adding snapshots to a file.
import { appendFileSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { setInterval } from '../../../dist/core/timers.js';
import { takeSnapshot } from '../../../dist/snapshot/take.js';
import { THRESHOLD, toJson } from './replay.js';

const file = process.env.SNAPSHOT_FILE;
// A child of the case must not add its own.
delete process.env.SNAPSHOT_FILE;
if (file && isMainThread) {
  setInterval(() => appendFileSync(file, `${toJson(takeSnapshot({ olderThan: THRESHOLD }))}\n`), THRESHOLD / 2).unref();
}
