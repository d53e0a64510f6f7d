/** What `dump --attach` runs inside a thread. It is bundled into one script, and evaluated there. */
import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers';
import { captureFrames, siteOf, type Stack, unmappedFramesOf } from '../../core/call-site.js';
import { inspectThread, type LookOptions } from '../../inspect/thread.js';
import type { Facts } from '../../snapshot/pending/facts.js';

const DEPTH = 40;

/** Resolves once the event loop has turned. An inspector's call itself may interrupt any code at any point. */
export function turn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** The stack that this call has interrupted. */
export function sample(): Stack {
  const frames = captureFrames(DEPTH, sample);
  const innermost = frames.map((frame) => frame.getFileName()).find(Boolean);
  // Source maps need Node's URL parser, which the interrupted code of Node's may be using.
  return innermost?.startsWith('node:') ? unmappedFramesOf(frames) : siteOf(frames).frames;
}

/** Gives nothing if the loop took over `patienceMs` to turn: nobody waits for the answer by then, or expects the pause. */
export async function look(options: LookOptions, patienceMs: number): Promise<Facts | undefined> {
  const askedAt = performance.now();
  await turn();
  return performance.now() - askedAt > patienceMs ? undefined : inspectThread(options);
}
