// A service with a heap of 200 MB that is its own client. One stall lasts, or a new one begins every four seconds.
import { EventEmitter, once } from 'node:events';
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';

globalThis.rows = Array.from({ length: 2_000_000 }, (_, id) => ({ id, name: `row ${id}`, tags: [id] }));
const bus = (globalThis.bus = new EventEmitter().setMaxListeners(0));

const server = http.createServer(async (request, response) => {
  if (request.url === '/rates') await once(bus, 'rate');
  response.end();
});
await once(server.listen(0, '127.0.0.1'), 'listening');
const send = (path) => http.get({ host: '127.0.0.1', port: server.address().port, path }, (reply) => reply.resume());
setInterval(() => send('/prices'), 50);
console.log('ready');

do {
  for (let count = 0; count < 50; count++) send('/rates');
  await sleep(process.argv[2] === 'lasting' ? 3_600_000 : 3000);
  bus.emit('rate');
} while (await sleep(1000, true));
