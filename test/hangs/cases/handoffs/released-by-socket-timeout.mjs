// An idle socket's own time-out releases the guard.
// expect: unconfirmed
import { once } from 'node:events';
import net from 'node:net';
import { Mutex } from 'async-mutex';

const server = net.createServer((socket) => socket.unref().resume()).listen(0, '127.0.0.1');
await once(server, 'listening');
const line = new Mutex();
const socket = net.connect(server.address().port, '127.0.0.1').setTimeout(3200, () => line.release()).unref();
await line.acquire();
await line.waitForUnlock();
socket.destroy();
server.close();
console.log('done');
