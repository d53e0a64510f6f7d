/**
 * A detached process that holds the command's connection to an inspector. Node can crash if a client's socket ends just as
 * an answer is due (nodejs/node#34833), and the socket of a command that is killed would end at any moment.
 */
import { openSocket, type RelayOrder, type RelayReport } from './connection.js';

const [url = ''] = process.argv.slice(2);
process.title = 'futurelock: holds a connection to an inspector';

function report(message: RelayReport): void {
  // With a callback, a command that has gone is no error.
  process.send!(message, () => {});
}

if (process.connected) {
  const socket = openSocket(url);
  socket.on('open', () => report({}));
  socket.on('error', (error: Error) => report({ problem: error.message }));
  socket.on('message', (data) => report(String(data)));
  socket.on('close', () => process.connected && process.disconnect!());
  process.on('disconnect', () => socket.close());
  process.on('message', (order: RelayOrder) => {
    if (typeof order === 'string') socket.send(order);
    // The closing handshake has a crash of its own, if someone else closes the inspector just then.
    else if (order.isQuiet) socket.terminate();
    else socket.close();
  });
}
