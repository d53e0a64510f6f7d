/** What `dump --attach` runs inside a thread. It is bundled into one script, and evaluated there. */
import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers';
import { inspectThread, type LookOptions } from '../../inspect/live/waits.js';
import { type Reading, readOwnProcess } from '../../inspect/own-process.js';
import type { Facts } from '../../snapshot/facts.js';

export { sampleRunningStack as sample } from '../../core/running-stack.js';
export { answerParent } from '../../inspect/bytes/read.js';

/** Resolves once the event loop has turned. An inspector's call itself may interrupt any code at any point. */
export function turn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** `script` is this payload's own text, which the reading thread runs. */
export async function read(script: string): Promise<Reading> {
  await turn();
  return readOwnProcess({ script: `${script}.answerParent()` });
}

/** Gives nothing if the loop took over `patienceMs` to turn: nobody waits for the answer by then, or expects the pause. */
export async function look(options: LookOptions, patienceMs: number): Promise<Facts | undefined> {
  const askedAt = performance.now();
  await turn();
  return performance.now() - askedAt > patienceMs ? undefined : inspectThread(options);
}
