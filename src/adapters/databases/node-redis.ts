/** A client keeps its queue of commands and its socket to itself, so the two are paired as it makes them. */
import { types } from 'node:util';
import type { AnyFunction } from '../../core/patch.js';
import { slot } from '../../core/slot.js';
import { type After, asLibrary, type Call, intercept, mayGetMessages } from '../../record/index.js';
import type { Exports, Files, LibraryAdapter } from '../adapter.js';
import { interceptOnce, isFirstPatch, observedClass } from '../intercept.js';
import { seenFirst } from './lending.js';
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

/** The command that is being added, until its entry reaches the queue's list. */
const queueing = slot<{ args: unknown[]; onAnswer(): void; isListed: boolean }>();
const sockets = new WeakMap<object, { socket: Socket; address: string; hasFailed: boolean }>();
/** The queue that has just been made, and has no socket yet. */
let loneQueue: WeakRef<object> | undefined;
/** The same for redis 4.0, whose clients make their socket first. */
let loneSocket: [socket: Socket, args: unknown[]] | undefined;

const NODE_REDIS = redisDriver<object>('redis', (queue) => {
  const { socket, address, hasFailed } = sockets.get(queue) ?? {};
  return { address, isDown: Boolean(hasFailed && socket!.isOpen && !socket!.isReady) };
});

export const nodeRedis: LibraryAdapter = {
  name: '@redis/client',
  versions: { from: '1.0.0', below: '7.0.0' },
  isOftenIncidental: true,
  lacks: () => ['addBatch', 'monitor'],
  files: clientFiles(
    (queue) => (loneQueue = new WeakRef(queue)),
    (socket, args) => {
      const queue = loneQueue?.deref();
      loneQueue = undefined;
      if (queue) pair(queue, socket, args);
    },
  ),
};

/** What redis 4.0 calls that package. */
export const earlyNodeRedis: LibraryAdapter = {
  name: '@node-redis/client',
  versions: { from: '1.0.0', below: '2.0.0' },
  isOftenIncidental: true,
  lacks: nodeRedis.lacks,
  files: clientFiles(
    (queue) => {
      if (loneSocket) pair(queue, ...loneSocket);
      loneSocket = undefined;
    },
    (socket, args) => (loneSocket = [socket, args]),
  ),
};

function clientFiles(onQueue: (queue: object) => void, onSocket: (socket: Socket, args: unknown[]) => void): Files {
  const patchQueue = (exports: Exports): void => {
    if (!isFirstPatch(exports.default.prototype)) return;
    intercept(exports.default.prototype, { addCommand, addBatch, subscribe, monitor: subscribe });
    onEachMade(exports, onQueue);
  };
  return {
    'dist/lib/client/commands-queue.js': { patch: patchQueue },
    'dist/lib/client/linked-list.js': { patch: patchList },
    'dist/lib/client/socket.js': { patch: (exports) => onEachMade(exports, onSocket) },
  };
}

function onEachMade<T extends object>(exports: Exports, listener: (made: T, args: unknown[]) => void): void {
  exports.default = observedClass(exports.default, listener);
}

function pair(queue: object, socket: Socket, args: unknown[]): void {
  const {
    host = 'localhost',
    port = 6379,
    path,
  } = (args.find((arg) => typeof arg === 'object') ?? {}) as SocketOptions;
  const paired = { socket, address: path ?? `${host}:${port}`, hasFailed: false };
  sockets.set(queue, paired);
  asLibrary(() => socket.on('reconnecting', () => (paired.hasFailed = true)));
}

function patchList({ DoublyLinkedList: { prototype } }: Exports): void {
  interceptOnce(prototype, { push: watchEntry, unshift: watchEntry });
}

function watchEntry({ args: [entry] }: Call<unknown>): void {
  const command = queueing.value;
  if (!command || command.isListed || entry?.args !== command.args) return;
  command.isListed = true;
  const { resolve, reject } = entry as Record<'resolve' | 'reject', AnyFunction>;
  entry.resolve = (reply: unknown) => (command.onAnswer(), resolve(reply));
  entry.reject = (error: unknown) => (command.onAnswer(), reject(error));
}

/** `onUnlisted` is for a command that the queue refused, or put in a list of version 4's. */
function send(
  call: Call<object>,
  args: unknown[],
  onUnlisted: (result: unknown, onAnswer: () => void) => unknown,
): After {
  // A command's timeout and signal end only its wait to be written, and nothing stops it from being written.
  const onAnswer = sendCommand(call, NODE_REDIS, { name: args[0], args: args.slice(1), canEnd: false });
  const command = { args, onAnswer, isListed: false };
  call.fill(queueing, command);
  return (result) => call.claim!.promised(command.isListed ? result : onUnlisted(result, onAnswer));
}

/** It is taken to stay subscribed until it is closed. */
function subscribe({ self: queue }: Call<object>): void {
  if (isFirstPatch(queue)) mayGetMessages(queue, isOpen);
}

function isOpen(queue: object): boolean {
  return sockets.get(queue)?.socket.isOpen ?? true;
}

function addCommand(call: Call<object>): After {
  const [args, options] = call.args;
  if (!(options?.abortSignal ?? options?.signal)?.aborted) return send(call, args, withAnswerSeen);
}

/** A `multi` or a pipeline is over when its last command is. */
function addBatch(call: Call<object>): After {
  const last = call.args[0].at(-1);
  if (last) return send(call, last.args, (result, onAnswer) => (onAnswer(), result));
}

/** The caller gets the reply one microtask later. */
function withAnswerSeen(reply: unknown, onAnswer: () => void): unknown {
  if (types.isPromise(reply)) return seenFirst(reply, onAnswer, onAnswer);
  onAnswer();
  return reply;
}
