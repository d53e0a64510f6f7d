// A "rotate" command runs as a queue job and calls flush(), which waits for the queue to go idle.
// There are spare slots, but the queue cannot be idle while that job is running.
// expect: deadlock
// confidence: confirmed
import { setTimeout as sleep } from 'node:timers/promises';
import PQueue from 'p-queue';

class LogShipper {
  queue = new PQueue({ concurrency: 4 });
  segment = 1;

  submit(command) {
    return this.queue.add(() => this.execute(command)); // <- holder
  }

  async execute(command) {
    await sleep(10);
    if (command === 'rotate') await this.rotate();
    else console.log('shipped', command);
  }

  async rotate() {
    await this.flush();
    this.segment++;
  }

  async flush() {
    await this.queue.onIdle(); // <- waiter
  }
}

const shipper = new LogShipper();
await Promise.all(['line 1', 'line 2', 'rotate'].map((command) => shipper.submit(command)));
console.log('done');
