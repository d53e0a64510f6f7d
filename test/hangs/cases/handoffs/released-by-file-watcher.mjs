// A watcher releases the guard when a detached process has written a file.
// expect: unconfirmed
import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync, watch } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Mutex } from 'async-mutex';

const folder = mkdtempSync(join(tmpdir(), 'handoff-'));
const ready = new Mutex();
const watcher = watch(folder, () => ready.release());
spawn('sh', ['-c', '(sleep 3.2; touch ready) &'], { cwd: folder, stdio: 'ignore' });
await ready.acquire();
await ready.waitForUnlock();
watcher.close();
rmSync(folder, { recursive: true });
console.log('done');
