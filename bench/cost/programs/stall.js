// Uses some covered libraries, and stalls for long enough that the watchdog looks into it.
import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'async-mutex';
import pLimit from 'p-limit';
import PQueue from 'p-queue';

const [mutex, limit, queue] = [new Mutex(), pLimit(1), new PQueue({ concurrency: 1 })];
const work = () => queue.add(() => limit(() => mutex.runExclusive(() => sleep(800))));
await Promise.all([work(), work()]);
