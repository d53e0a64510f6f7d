/** The thread on which a process reads itself. */
import { readlinkSync } from 'node:fs';
import { parentPort, workerData } from 'node:worker_threads';
import { openProcess } from '../../memory/bytes.js';
import { Heap } from '../../memory/heap.js';
import { answerParent } from './read.js';

if (workerData.isTrial) checkLayout();
else void answerParent();

/** Throws what a read would, if the process or its V8 cannot be read at all. It scans nothing. */
function checkLayout(): void {
  const source = openProcess(Number(readlinkSync('/proc/self')));
  try {
    new Heap(source, []);
    parentPort!.postMessage({ threads: [], cpuMs: 0 });
  } finally {
    source.close();
  }
}
