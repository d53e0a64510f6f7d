/** What has gone wrong lately and left nothing for a look to find: workers that have ended, and connections that failed. */
import { errorMonitor } from 'node:events';
import { type MessagePort, receiveMessageOnPort, type Worker } from 'node:worker_threads';
import { isOwnFile, type Stack } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { type Failure, failureOf, framesOfError } from '../core/failure.js';
import { contained } from '../core/faults.js';
import { symbolOn } from '../core/hidden-fields.js';
import { origins } from './origins.js';
import type { Origin } from './records.js';

export interface Mishap {
  kind: 'worker' | 'connection';
  origin: Origin | undefined;
  /** When it last happened, and how often it has. */
  at: number;
  count: number;
  error?: Failure;
  exit?: number;
  /** The line that threw, or that called `process.exit()`. */
  endedAt?: Stack;
  peer?: Peer;
}

interface Peer {
  address?: string;
  port?: number;
}

type Thrown = Partial<Record<'name' | 'code' | 'stack' | 'message', unknown>>;
type ConnectError = Thrown & Peer & { syscall?: string; hostname?: string; errors?: ConnectError[] };

const MAX_MISHAPS = 20;
/** A failure after so long a pause begins a new count. */
export const MISHAP_MS = 120_000;
const FAULT = 'The end of a worker could not be noted';

/** By a worker's thread id, or by a connection's peer. The latest comes last. */
export const mishaps = new Map<number | string, Mishap>();

function note(key: number | string, kind: Mishap['kind'], origin: Origin | undefined): Mishap {
  const known = mishaps.get(key);
  const mishap = known && now() - known.at < MISHAP_MS ? known : { kind, origin, at: 0, count: 0 };
  mishaps.delete(key);
  mishaps.set(key, Object.assign(mishap, { at: now(), origin: origin ?? mishap.origin }));
  if (mishaps.size > MAX_MISHAPS) mishaps.delete(mishaps.keys().next().value!);
  return mishap;
}

/** A listener for `errorMonitor` does not count as handling the error. */
export function watchWorker(worker: Worker): void {
  const { threadId } = worker;
  const origin = origins.get(worker);
  const onError = (error: Thrown | undefined): void => noteThrown(note(threadId, 'worker', origin), error ?? {});
  const onExit = (code: number): void => void (note(threadId, 'worker', origin).exit = code);
  worker.on(errorMonitor, contained(FAULT, onError)).once('exit', contained(FAULT, onExit));
}

/** Only the worker itself knows this line. */
export function noteExitLine(threadId: number, stack: Stack): void {
  note(threadId, 'worker', undefined).endedAt ??= stack;
}

function noteThrown(mishap: Mishap, { name, code, stack, message }: Thrown): void {
  mishap.error = failureOf(name, code);
  mishap.endedAt = framesOfError(stack, message).filter(({ file }) => !isOwnFile(file));
}

/** For a socket that is being destroyed with `error`. */
export function noteSocketError(socket: object, error: ConnectError): void {
  // A name with several addresses fails with an error for each.
  const { syscall, name, code, address, hostname, port } = error.errors?.at(-1) ?? error;
  if (syscall !== 'connect' && syscall !== 'getaddrinfo') return;
  const peer = { address: address ?? hostname, port };
  const mishap = note(`${peer.address} ${port}`, 'connection', origins.get(socket));
  Object.assign(mishap, { peer, error: failureOf(name, code), count: mishap.count + 1 });
}

/**
 * For a thread that is asleep, and so has not heard that `worker` has ended. Its last messages cannot be read without taking
 * them, so they are delivered where Node itself would have delivered them last: just before the `exit` event.
 */
export function readLastWords(worker: Worker): void {
  const field = (name: string): unknown => Reflect.get(worker, symbolOn(worker, name) ?? '');
  const handle = field('kHandle') as { loopIdleTime(): number; onexit(...args: unknown[]): void } | null;
  const port = field('kPort') as MessagePort | null;
  if (!handle || !port || handle.loopIdleTime() >= 0) return;
  const messages: { type?: string; error?: Uint8Array }[] = [];
  for (let next; (next = receiveMessageOnPort(port));) messages.push(next.message);
  // One that has yet to start has no event loop either.
  if (messages.length === 0 && !field('kIsOnline')) return;
  const { onexit } = handle;
  handle.onexit = function (...args) {
    for (const message of messages.splice(0)) port.emit('message', message);
    onexit.apply(this, args);
  };
  const mishap = note(worker.threadId, 'worker', origins.get(worker));
  const bytes = messages.find(({ type }) => type === 'errorMessage')?.error;
  if (!bytes) return;
  // A first byte of zero stands for an Error, which is followed by the descriptors of its properties.
  const thrown = bytes[0] === 0 ? process.getBuiltinModule('node:v8').deserialize(bytes.subarray(1)) : {};
  const [name, code, stack, message] = ['name', 'code', 'stack', 'message'].map(
    (key) => thrown.properties?.[key]?.value,
  );
  noteThrown(mishap, { name: name ?? thrown.constructor, code, stack, message });
}
