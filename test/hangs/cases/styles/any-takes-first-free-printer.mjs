// A job asks both printers and uses whichever is free first. The other request is granted later, to nobody.
// expect: futurelock
import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'async-mutex';

const printers = [new Mutex(), new Mutex()];

async function printAnywhere() {
  const release = await Promise.any(printers.map((printer) => printer.acquire())); // <- holder
  await sleep(10);
  release();
}

printers[1].runExclusive(() => sleep(60));
await printAnywhere();
await printers[1].runExclusive(() => sleep(5)); // <- waiter
console.log('done');
