/** A client keeps its queue of commands and its socket to itself, so the two are paired as it makes them. */
import { types } from 'node:util';
import { type Call, intercept } from '../../record/index.js';
import type { Exports, LibraryAdapter } from '../adapter.js';
import { isFirstPatch } from '../intercept.js';
import { asLibrary } from './lending.js';
import { redisDriver, sendCommand } from './redis-commands.js';

interface Socket extends NodeJS.EventEmitter {
  isOpen: boolean;
  isReady: boolean;
}

interface SocketOptions {
  host?: string;
  port?: number;
  path?: string;
}

const sockets = new WeakMap<object, { socket: Socket; address: string; hasFailed: boolean }>();
/** The queue that has just been made, and has no socket yet. */
let unpaired: WeakRef<object> | undefined;

const NODE_REDIS = redisDriver<object>('redis', (queue) => {
  const { socket, address, hasFailed } = sockets.get(queue) ?? {};
  return { address, isDown: Boolean(hasFailed && socket!.isOpen && !socket!.isReady) };
});

export const nodeRedis: LibraryAdapter = {
  name: '@redis/client',
  versions: { from: '1.0.0', below: '7.0.0' },
  files: {
    'dist/lib/client/commands-queue.js': { patch: patchQueue, isOftenIncidental: true },
    'dist/lib/client/socket.js': { patch: (exports) => onEachMade(exports, pair), isOftenIncidental: true },
  },
};

function patchQueue(exports: Exports): void {
  if (!isFirstPatch(exports.default.prototype)) return;
  intercept(exports.default.prototype, { addCommand });
  onEachMade(exports, (queue) => (unpaired = new WeakRef(queue)));
}

function onEachMade<T extends object>(exports: Exports, listener: (made: T, args: unknown[]) => void): void {
  exports.default = new Proxy(exports.default, {
    construct(Class, args, Subclass) {
      const made = Reflect.construct(Class, args, Subclass === exports.default ? Class : Subclass) as T;
      listener(made, args);
      return made;
    },
  });
}

function pair(socket: Socket, args: unknown[]): void {
  const queue = unpaired?.deref();
  unpaired = undefined;
  if (!queue) return;
  const {
    host = 'localhost',
    port = 6379,
    path,
  } = (args.find((arg) => typeof arg === 'object') ?? {}) as SocketOptions;
  const paired = { socket, address: path ?? `${host}:${port}`, hasFailed: false };
  sockets.set(queue, paired);
  asLibrary(() => socket.on('reconnecting', () => (paired.hasFailed = true)));
}

/** Nothing else tells when a command is answered, so its caller gets each reply one microtask later. */
function addCommand(call: Call<object>): ((reply: unknown) => unknown) | void {
  const [[name, ...args], options] = call.args;
  if ((options?.abortSignal ?? options?.signal)?.aborted) return;
  // A command's timeout and signal end only its wait to be written, and nothing stops it from being written.
  const onAnswer = sendCommand(call, NODE_REDIS, { name, args, canEnd: false });
  const onReply = (reply: unknown): unknown => (onAnswer(), reply);
  const onError = (error: unknown): never => {
    onAnswer();
    throw error;
  };
  return (reply) =>
    types.isPromise(reply) ? call.claim!.promised(asLibrary(() => reply.then(onReply, onError))) : onReply(reply);
}
