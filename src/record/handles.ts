/** Notes who opened each socket, child and worker, since the user's may yet release a guard. */
import { subscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { callerAt, captureSite } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { currentEntry } from '../core/entries.js';
import { patchMethod } from '../core/patch.js';
import type { Started } from './records.js';
import { running } from './running.js';
import { privateField } from './stamps.js';

export interface Opened extends Started {
  /** A library opened it for itself. */
  readonly isLibrarys: boolean;
  /** For a library's socket: how much it had read when it last wrote. While that is all, it awaits a reply. */
  readAtWrite?: number;
  /** The user's own code opened it, so it matters even while it is unref'd. */
  isDirect: boolean;
}

const DEPTH = 16;

export const opened = privateField<Opened>();
/** Node does not list its workers, nor anything that is unref'd. */
export const unlisted = new Set<WeakRef<object>>();
const forgetter = new FinalizationRegistry<WeakRef<object>>((reference) => unlisted.delete(reference));

export function watchOffspring(): void {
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
  const whose = callerAt(site)?.whose;
  const isLibrarys = whose === 'library' || (running.inLibrary && whose !== 'user');
  // An HTTP client keeps its idle sockets, unref'd, for itself.
  const isDirect = whose === 'user' && !site.places!.some(({ frame }) => /^node:.*(http|undici)/.test(frame.file));
  opened.set(handle, { since: now(), entry: currentEntry(), isLibrarys, isDirect });
  if (isSocket && !isDirect) return;
  const reference = new WeakRef(handle);
  unlisted.add(reference);
  forgetter.register(handle, reference);
}
