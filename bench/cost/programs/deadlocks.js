// Deadlocks many queues, each by itself, and lets the event loop run dry.
import { writeSync } from 'node:fs';
import PQueue from 'p-queue';

const peakMb = () => process.resourceUsage().maxRSS / 1024;
const queues = Array.from({ length: Number(process.argv[2]) }, () => new PQueue({ concurrency: 1 }));
for (const queue of queues) queue.add(async () => await queue.add(() => {}));

setImmediate(() => {
  const before = { dryAt: Date.now(), beforeMb: peakMb() };
  // Added last, so it runs after the watchdog's.
  process.on('exit', () => writeSync(1, JSON.stringify({ ...before, afterMb: peakMb(), queues: queues.length })));
});
