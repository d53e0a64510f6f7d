// A handler answers 400 without releasing, in a server that stays up.
// expect: leak
// loop: alive
import { once } from 'node:events';
import http from 'node:http';
import { Mutex } from 'async-mutex';

const mutex = new Mutex();
const server = http.createServer(async (request, response) => {
  const release = await mutex.acquire(); // <- holder, waiter
  if (request.url === '/bad') return response.writeHead(400).end();
  response.end('ok');
  release();
});
await once(server.listen(0, '127.0.0.1'), 'listening');
for (const path of ['/bad', '/good']) await (await fetch(`http://127.0.0.1:${server.address().port}${path}`)).text();
server.close();
console.log('done');
