// A job that waits for its queue's next rate window releases the guard. The only timer is the queue's own.
// expect: unconfirmed
import { Mutex } from 'async-mutex';
import PQueue from 'p-queue';

const paced = new PQueue({ interval: 3200, intervalCap: 1 });
const gate = new Mutex();
const releases = [];
paced.add(() => {});
paced.add(() => releases.pop()());

releases.push(await gate.acquire());
await gate.waitForUnlock();
console.log('done');
