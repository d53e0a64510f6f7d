// A job waits for an event that never comes. Nothing shows why.
// expect: stall
import { EventEmitter, once } from 'node:events';
import PQueue from 'p-queue';

const queue = new PQueue({ concurrency: 1 });
queue.add(() => once(new EventEmitter(), 'never')); // <- holder
await queue.add(() => {}); // <- waiter
console.log('done');
