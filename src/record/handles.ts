/** Notes who opened each socket, server, child and worker, and what else may call the program, since any of them may yet release a guard. */
import type { Socket } from 'node:net';
import { callerAt, captureSite, type Place } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { currentEntry } from '../core/entries.js';
import { observeChannel, observeMethod } from '../core/patch.js';
import { packageNameOf } from '../core/stack.js';
import { subscribe as whenSettled } from './outcomes.js';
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
  observeMethod(global.Atomics, 'waitAsync', {
    after(_, __, result: { async: boolean; value: Promise<unknown> }) {
      if (!result.async) return;
      const started = { since: now(), entry: currentEntry(), isCausedByUser: true };
      atomicWaits.add(started);
      whenSettled(result.value, () => atomicWaits.delete(started));
    },
  });
}

export function watchOffspring(): void {
  observeChannel('tracing:net.server.listen:asyncStart', ({ server }) => note(server, true));
  observeChannel('udp.socket', ({ socket }) => note(socket, true));
  observeChannel('child_process', (message) => note(message.process));
  observeChannel('worker_threads', ({ worker }) => note(worker));
}

export function watchSockets(): void {
  const { prototype } = process.getBuiltinModule('node:net').Socket;
  observeMethod(prototype, 'connect', { before: (socket) => void note(socket, true) });
  observeMethod(prototype, '_writeGeneric', {
    before(outer: Socket & { _parent?: Socket }) {
      // Under TLS, it is the plain socket that was connected.
      const socket = outer._parent && opened.get(outer._parent) ? outer._parent : outer;
      const known = opened.get(socket);
      if (known?.isLibrarys) known.readAtWrite = socket.bytesRead;
    },
  });
}

function isHttpClient({ whose, frame: { file } }: Place): boolean {
  return whose === 'node' && (file.includes('http') || file.includes('undici'));
}

function note(handle: object, isSocket = false): void {
  const site = captureSite(DEPTH);
  const caller = callerAt(site);
  const isUsers = caller?.whose === 'user';
  const isLibrarys = !isUsers && (running.inLibrary || coveredLibraries.has(packageNameOf(caller?.frame.file ?? '')));
  // An HTTP client keeps its idle sockets, unref'd, for itself.
  const isKept = site.places!.some(isHttpClient);
  const isDirect = !isKept && (isUsers || (isSocket && caller?.whose === 'library' && !isLibrarys));
  opened.set(handle, { since: now(), entry: currentEntry(), isCausedByUser: true, isLibrarys, isDirect });
  if (isSocket && !isDirect) return;
  const reference = new WeakRef(handle);
  unlisted.add(reference);
  forgetter.register(handle, reference);
}
