// The holder returns, having left the release to a stream's close event.
// expect: clean
import { PassThrough } from 'node:stream';
import { Sema } from 'async-sema';

const downloads = new Sema(1);

async function download(ms) {
  await downloads.acquire();
  const body = new PassThrough().resume();
  body.once('close', () => downloads.release());
  setTimeout(() => body.end(), ms);
}

await download(1400);
await download(5);
console.log('done');
