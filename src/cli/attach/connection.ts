/** Finds an inspector at an address, and connects to it. */
import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { createRequire } from 'node:module';
import { type Address, formatAddress, reachable } from './address.js';
import { failure } from './errors.js';
import { Session, TIMED_OUT, within } from './session.js';

export interface Connection {
  session: Session;
  disconnect(): void;
}

/** The part of `ws` that is used. */
interface WebSocket extends NodeJS.EventEmitter {
  send(text: string): void;
  terminate(): void;
}

/** The inspector's own thread answers these, however busy the program is. */
const HANDSHAKE_MS = 3000;
const MAX_LIST_CHARACTERS = 1 << 16;

/** The URL of the inspector that listens on `address`. Undefined if something else does, or nothing. */
export async function inspectorUrlAt(address: Address): Promise<string | undefined> {
  const origin = formatAddress(reachable(address));
  try {
    // No agent, so that no proxy is used.
    const request = get(`http://${origin}/json/list`, { agent: false, signal: AbortSignal.timeout(HANDSHAKE_MS) });
    const [response] = (await once(
      request.on('error', () => {}),
      'response',
    )) as [IncomingMessage];
    let text = '';
    for await (const chunk of response) if ((text += chunk).length > MAX_LIST_CHARACTERS) return undefined;
    const [{ type, id }] = JSON.parse(text);
    // Only the id is taken from the answer, so that it cannot send us elsewhere.
    return type === 'node' && /^[\w-]+$/.test(id) ? `ws://${origin}/${id}` : undefined;
  } catch {
    return undefined;
  }
}

export async function connect(url: string): Promise<Connection> {
  const Client: new (url: string, options: object) => WebSocket = createRequire(import.meta.url)('ws');
  const socket = new Client(url, { handshakeTimeout: HANDSHAKE_MS, perMessageDeflate: false, maxPayload: 0 });
  const session = new Session((text) => socket.send(text));
  socket.on('message', (data) => session.receive(String(data)));
  socket.on('error', () => session.end()).on('close', () => session.end());
  await once(socket, 'open').catch((error: Error) => {
    throw failure(`The inspector did not accept a connection: ${error.message}.`, error);
  });
  return { session, disconnect: () => socket.terminate() };
}

/** Who is at the other end. It is the first thing that is asked. Undefined if the main thread does not answer in time. */
export async function pidBehind(session: Session, patienceMs: number): Promise<unknown> {
  const answer = await within(patienceMs, session.run('Runtime.evaluate', { expression: 'process.pid' }));
  return answer === TIMED_OUT ? undefined : answer.value;
}
