// A job that is no async function returns a promise, which a listener resolves.
// expect: clean
// trace: all
import { EventEmitter } from 'node:events';
import PQueue from 'p-queue';

const link = new EventEmitter();
setTimeout(() => link.emit('open'), 2600);

const queue = new PQueue({ concurrency: 1 });
await queue.addAll([() => new Promise((resolve) => link.once('open', resolve)), () => {}]);
console.log('done');
