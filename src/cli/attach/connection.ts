/** Finds an inspector at an address, and connects to it. */
import { type ChildProcess, spawn, type StdioOptions } from 'node:child_process';
import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { connectionLost, failure } from './errors.js';
import { type Address, formatAddress, reachable } from './ports.js';
import { Session, TIMED_OUT, within } from './session.js';

export interface Connection {
  session: Session;
  /** `isQuiet` says that the inspector has nothing more to send. */
  disconnect(isQuiet: boolean): Promise<void>;
}

/** To the relay: a message for the inspector, or how to leave. */
export type RelayOrder = string | { isQuiet: boolean };
/** From the relay: whether it has connected, and then the inspector's messages. */
export type RelayReport = string | { problem?: string };

/** The part of `ws` that is used. */
interface WebSocket extends NodeJS.EventEmitter {
  send(text: string): void;
  close(): void;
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

export function openSocket(url: string): WebSocket {
  const Client: new (url: string, options: object) => WebSocket = createRequire(import.meta.url)('ws');
  return new Client(url, { handshakeTimeout: HANDSHAKE_MS, perMessageDeflate: false, maxPayload: 0 });
}

/** Connects through `relay.ts`, which leaves safely however the command ends. */
export async function connect(url: string): Promise<Connection> {
  const relay = startHelper('relay.js', [url], ['ignore', 'ignore', 'ignore', 'ipc']);
  const order = (message: RelayOrder): void => void relay.send(message, () => {});
  const session = new Session(order);
  const ended = new Promise((resolve) => relay.on('disconnect', resolve)).then(() => session.end());
  await new Promise<void>((resolve, reject) => {
    session.once('ended', reject);
    relay.on('error', (error) => reject(failure(`The helper that connects could not start: ${error.message}.`, error)));
    relay.on('message', (report: RelayReport) => {
      if (typeof report === 'string') session.receive(report);
      else if (report.problem === undefined) resolve();
      else reject(connectionLost(`The inspector did not accept a connection: ${report.problem}.`));
    });
  });
  return {
    session,
    async disconnect(isQuiet) {
      order({ isQuiet });
      if ((await within(HANDSHAKE_MS, ended)) !== TIMED_OUT) return;
      // The process may have been stopped. The relay goes on waiting, without us.
      if (relay.connected) relay.disconnect();
      relay.unref();
    },
  };
}

/** Who is at the other end. It is the first thing that is asked. Undefined if the main thread does not answer in time. */
export async function pidBehind(session: Session, patienceMs: number): Promise<unknown> {
  const answer = await within(patienceMs, session.run('Runtime.evaluate', { expression: 'process.pid' }));
  return answer === TIMED_OUT ? undefined : answer.value;
}

/** Starts one of this folder's scripts in a process that Ctrl-C does not reach, and that can outlive the command. */
export function startHelper(script: 'closer.js' | 'relay.js', args: string[], stdio: StdioOptions): ChildProcess {
  return spawn(process.execPath, [fileURLToPath(new URL(script, import.meta.url)), ...args], {
    detached: true,
    windowsHide: true,
    stdio,
    cwd: '/',
    env: { ...process.env, NODE_OPTIONS: '' },
  });
}
