// Sends one request on each of many connections. It is a process of its own, since both ends need a file descriptor.
import { once } from 'node:events';
import net from 'node:net';

const [port, count] = process.argv.slice(2).map(Number);
process.on('disconnect', () => process.exit());
for (let each = 0; each < count; each++) {
  const client = net.connect(port, '127.0.0.1').on('error', () => process.exit());
  await once(client, 'connect');
  client.write(`GET /items/${each} HTTP/1.1\r\nHost: local\r\n\r\n`);
}
