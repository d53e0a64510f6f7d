// A nested job has no room until a timer raises the queue's concurrency.
// expect: clean
import PQueue from 'p-queue';

const queue = new PQueue({ concurrency: 1 });
await queue.add(async () => {
  const timer = setTimeout(() => (queue.concurrency = 2), 1400);
  await queue.add(() => {});
  clearTimeout(timer);
});
console.log('done');
