// The holder waits for an event, and has started a follow-up job that it does not wait for.
// expect: clean
import { EventEmitter, once } from 'node:events';
import PQueue from 'p-queue';

const device = new EventEmitter();
const queue = new PQueue({ concurrency: 1 });
setTimeout(() => device.emit('ready'), 1400);
await queue.add(async () => {
  queue.add(() => console.log('follow-up'));
  await once(device, 'ready');
});
await queue.onIdle();
console.log('done');
