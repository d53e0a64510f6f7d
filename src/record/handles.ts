/** Notes who opened each socket, server, child and worker, and what else may call the program, since any of them may yet release a guard. */
import { subscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { callerAt, captureSite } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { currentEntry } from '../core/entries.js';
import { patchMethod } from '../core/patch.js';
import { packageNameOf } from '../core/stack.js';
import type { Started } from './records.js';
import { running } from './running.js';
import { privateField } from './stamps.js';
import { coveredLibraries } from './timers.js';

export interface Opened extends Started {
  /** A library with an adapter opened it, so it is idle unless it awaits a reply or its adapter says otherwise. */
  readonly isLibrarys: boolean;
  /** For a library's socket: how much it had read when it last wrote. While that is all, it awaits a reply. */
  readAtWrite?: number;
  /** It may call the program even while it is unref'd, which a library's idle helpers and kept sockets do not. */
  isDirect: boolean;
}

const DEPTH = 16;

export const opened = privateField<Opened>();
/** Node does not list its workers, nor anything that is unref'd. */
export const unlisted = new Set<WeakRef<object>>();
const forgetter = new FinalizationRegistry<WeakRef<object>>((reference) => unlisted.delete(reference));

/** The calls of `Atomics.waitAsync` that have yet to be answered. Node lists them nowhere. */
export const atomicWaits = new Set<Started>();

/** For each client of a library's, whether messages may now reach it unasked. */
export const subscribers = new Map<WeakRef<object>, (client: never) => boolean>();
const unsubscriber = new FinalizationRegistry<WeakRef<object>>((reference) => subscribers.delete(reference));

/** Says that `client` is not idle while `isSubscribed`, which must not capture it. Call it once for each client. */
export function mayGetMessages<T extends object>(client: T, isSubscribed: (client: T) => boolean): void {
  const reference = new WeakRef(client);
  subscribers.set(reference, isSubscribed);
  unsubscriber.register(client, reference);
}

export function watchAtomics(global: typeof globalThis): void {
  patchMethod(
    global.Atomics,
    'waitAsync',
    (waitAsync) =>
      function (...args) {
        const result = waitAsync.apply(this, args) as { async: boolean; value: Promise<unknown> };
        if (result.async) void noteAtomicWait(result.value);
        return result;
      },
  );
}

async function noteAtomicWait(answer: Promise<unknown>): Promise<void> {
  const started = { since: now(), entry: currentEntry(), isCausedByUser: true };
  atomicWaits.add(started);
  await answer;
  atomicWaits.delete(started);
}

export function watchOffspring(): void {
  subscribe('tracing:net.server.listen:asyncStart', (message) => note((message as { server: object }).server, true));
  subscribe('udp.socket', (message) => note((message as { socket: object }).socket, true));
  subscribe('child_process', (message) => note((message as { process: object }).process));
  subscribe('worker_threads', (message) => note((message as { worker: object }).worker));
}

export function watchSockets(): void {
  const { prototype } = process.getBuiltinModule('node:net').Socket;
  patchMethod(
    prototype,
    'connect',
    (connect) =>
      function (this: Socket, ...args) {
        if (Object(this) === this) note(this, true);
        return connect.apply(this, args);
      },
  );
  patchMethod(
    prototype,
    '_writeGeneric',
    (write) =>
      function (this: Socket & { _parent?: Socket }, writev, data, encoding, callback) {
        // Under TLS, it is the plain socket that was connected.
        const socket = this._parent && opened.get(this._parent) ? this._parent : this;
        const known = opened.get(socket);
        if (known?.isLibrarys) known.readAtWrite = socket.bytesRead;
        return write.call(this, writev, data, encoding, callback);
      },
  );
}

function note(handle: object, isSocket = false): void {
  const site = captureSite(DEPTH);
  const caller = callerAt(site);
  const isUsers = caller?.whose === 'user';
  const isLibrarys = !isUsers && (running.inLibrary || coveredLibraries.has(packageNameOf(caller?.frame.file ?? '')));
  // An HTTP client keeps its idle sockets, unref'd, for itself.
  const isKept = site.places!.some(({ frame }) => /^node:.*(http|undici)/.test(frame.file));
  const isDirect = !isKept && (isUsers || (isSocket && caller?.whose === 'library' && !isLibrarys));
  opened.set(handle, { since: now(), entry: currentEntry(), isCausedByUser: true, isLibrarys, isDirect });
  if (isSocket && !isDirect) return;
  const reference = new WeakRef(handle);
  unlisted.add(reference);
  forgetter.register(handle, reference);
}
