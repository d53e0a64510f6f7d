import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { COMMAND } from '../support/program.js';
import { start } from './support.js';

/** What `ws` reports for a closing handshake. A socket that just ends gives 1006. */
const CLOSED_PROPERLY = 1005;

/** The real one crashes only now and then, so this stands in. It never answers a call. */
async function startSilentInspector() {
  const server = createServer((_request, response) => response.end(JSON.stringify([{ type: 'node', id: 'silent' }])));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const asked = new Promise((resolve) => {
    new WebSocketServer({ server }).on('connection', (socket) => socket.once('message', () => resolve(socket)));
  });
  return { address: `127.0.0.1:${server.address().port}`, asked };
}

test.each(['SIGINT', 'SIGKILL'])('with an answer due, %s does not cut the connection short', async (signal) => {
  const { address, asked } = await startSilentInspector();
  const command = start(COMMAND, { args: ['dump', '--attach', address] });
  const closed = once(await asked, 'close');
  // The whole group, as a terminal or a supervisor would.
  process.kill(-command.pid, signal);
  expect((await closed)[0]).toBe(CLOSED_PROPERLY);
  expect(await command.exit()).toBe(signal);
});
