/** Finds an inspector at an address, connects to it, and speaks its protocol. */
import { type ChildProcess, spawn, type StdioOptions } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import type { Runtime } from 'node:inspector';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { FuturelockError } from '../../core/errors.js';
import { type Address, formatAddress, reachable } from './ports.js';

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

interface Message {
  id?: number;
  result?: unknown;
  error?: { message?: string };
  method?: string;
  params?: unknown;
}

export const TIMED_OUT = Symbol('timed out');

/** Leaves no timer behind. A later rejection of `promise` counts as handled. */
export async function within<T>(ms: number, promise: Promise<T>): Promise<T | typeof TIMED_OUT> {
  const settled = new AbortController();
  try {
    return await Promise.race([promise, sleep(ms, TIMED_OUT, { signal: settled.signal })]);
  } finally {
    settled.abort();
  }
}

/** A conversation with one thread. It emits the protocol's notifications by their names, and `ended`. */
export class Session extends EventEmitter {
  readonly #send: (text: string) => void;
  readonly #calls = new Map<number, (answer: Message | Error) => void>();
  #lastId = 0;
  #ending: Error | undefined;

  constructor(send: (text: string) => void) {
    super();
    this.#send = send;
  }

  post<T>(method: string, params?: object): Promise<T> {
    if (this.#ending) return Promise.reject(this.#ending);
    return new Promise((resolve, reject) => {
      this.#calls.set(++this.#lastId, (answer) => {
        if (answer instanceof Error) reject(answer);
        else if (answer.error) reject(failure(`The inspector refused ${method}: ${answer.error.message}.`));
        else resolve(answer.result as T);
      });
      this.#send(JSON.stringify({ id: this.#lastId, method, params }));
    });
  }

  /** Runs code in the thread. What it throws does not reach the program, nor a debugger that is attached. */
  async run(method: 'Runtime.evaluate' | 'Runtime.callFunctionOn', params: object): Promise<Runtime.RemoteObject> {
    const { result, exceptionDetails } = await this.post<Runtime.EvaluateReturnType>(method, {
      silent: true,
      ...params,
    });
    if (!exceptionDetails) return result;
    const [problem] = (exceptionDetails.exception?.description ?? exceptionDetails.text).split('\n');
    throw failure(`Our code failed inside the process, which is unharmed: ${problem}`);
  }

  receive(text: string): void {
    let message: Message;
    try {
      message = { ...JSON.parse(text) };
    } catch (error) {
      return this.end(failure('What listens there does not speak the protocol of an inspector.', error));
    }
    if (message.id === undefined)
      return void (message.method?.includes('.') && this.emit(message.method, message.params));
    this.#calls.get(message.id)?.(message);
    this.#calls.delete(message.id);
  }

  /** Fails every call, open or to come. */
  end(reason: Error = connectionLost()): void {
    if (this.#ending) return;
    this.#ending = reason;
    for (const settle of this.#calls.values()) settle(reason);
    this.#calls.clear();
    this.emit('ended', reason);
  }
}

export function failure(message: string, cause?: unknown): FuturelockError {
  return new FuturelockError('ERR_FUTURELOCK_ATTACH_FAILED', message, { cause });
}

export const LOST = 'ERR_FUTURELOCK_ATTACH_LOST';

function connectionLost(message = 'The inspector closed the connection before it had answered.'): FuturelockError {
  return new FuturelockError(LOST, message);
}
