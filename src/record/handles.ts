/** Notes who opened each socket, server, child and worker, and what else may call the program, since any of them may yet release a guard. */
import type { Socket } from 'node:net';
import { callerAt, captureSite, type Place, type Stack } from '../core/call-site.js';
import { type AnyFunction, observeChannel, observeMethod, onDemand } from '../core/patch.js';
import { packageNameOf } from '../core/stack.js';
import { watchWorker } from './mishaps.js';
import { coveredLibraries, DEEP, noteOrigin, originAt, origins, siteWithinBudget } from './origins.js';
import { subscribe } from './outcomes.js';
import type { Origin } from './records.js';
import { running } from './running.js';
import { privateField } from './stamps.js';

type Table = Pick<Set<WeakRef<object>>, 'delete'>;

/** Node does not list its workers, nor anything that is unref'd, nor a child that has exited and left its pipes open. */
const unlisted = new Set<WeakRef<object>>();

/** The origin of the request that a socket of undici's carries. An await stack ends at `fetch`, and only this ties it to its peer. */
export const carried = privateField<Origin | undefined>();
/** How much of each response's body has arrived. */
export const bodyBytes = privateField<number>();

/** Node keeps no note of what a watcher watches. */
export const watchedPaths = privateField<string>();

/** The calls of `Atomics.waitAsync` that have yet to be answered. Node lists them nowhere. */
export const atomicWaits = new Set<Origin>();

/** For each client of a library's, whether messages may now reach it unasked. */
export const subscribers = new Map<WeakRef<object>, (client: never) => boolean>();

/** Its listener is told that the thread is about to wait for a child at this line or, with none, has stopped waiting. */
export const blockingCalls = { listener: undefined as ((stack: Stack | undefined) => void) | undefined };

const forgetter = new FinalizationRegistry<[Table, WeakRef<object>]>(([table, key]) => table.delete(key));

/** A key for `subject`, which leaves `table` some time after that has been collected. */
export function weakKey(table: Table, subject: object): WeakRef<object> {
  const key = new WeakRef(subject);
  forgetter.register(subject, [table, key]);
  return key;
}

export function unlistedHandles(): object[] {
  return [...unlisted].flatMap((each) => each.deref() ?? []);
}

/** Says that `client` is not idle while `isSubscribed`, which must not capture it. Call it once for each client. */
export function mayGetMessages<T extends object>(client: T, isSubscribed: (client: T) => boolean): void {
  subscribers.set(weakKey(subscribers, client), isSubscribed);
}

export function watchAtomics(global: typeof globalThis): void {
  observeMethod(global.Atomics, 'waitAsync', {
    after(_, __, result: { async: boolean; value: Promise<unknown> }) {
      if (!result.async) return;
      const origin = originAt(undefined);
      atomicWaits.add(origin);
      subscribe(result.value, () => atomicWaits.delete(origin));
    },
  });
}

/** What Node announces by itself needs no patch, so it is noted at every trace. */
export function watchChannels(): void {
  observeChannel('tracing:net.server.listen:asyncStart', ({ server }, entry) => noteOpened(server, entry, true));
  observeChannel('udp.socket', ({ socket }, entry) => noteOpened(socket, entry, true));
  observeChannel('child_process', (message, entry) => noteOpened(message.process, entry));
  observeChannel('worker_threads', ({ worker }, entry) => {
    noteOpened(worker, entry);
    watchWorker(worker);
  });
  observeChannel('undici:request:create', ({ request }, entry) => noteLine(request, entry));
  observeChannel('undici:client:sendHeaders', ({ request, socket }) => carried.set(socket, origins.get(request)));
}

export const watchSockets = onDemand(() => {
  const { prototype } = process.getBuiltinModule('node:net').Socket;
  return [
    observeMethod(prototype, 'connect', { before: (socket, _, entry) => void noteOpened(socket, entry, true) }),
    observeMethod(prototype, '_writeGeneric', {
      before(outer: Socket & { _parent?: Socket }) {
        // Under TLS, it is the plain socket that was connected.
        const socket = outer._parent && origins.get(outer._parent) ? outer._parent : outer;
        const origin = origins.get(socket);
        if (origin?.whose === 'library') origin.readAtWrite = socket.bytesRead;
      },
    }),
  ];
});

/** For what is only to be shown with the line that made it, if the budget allows. */
export function noteLine(subject: object, above: AnyFunction): void {
  const site = siteWithinBudget(above);
  if (site) noteOrigin(subject, site);
}

function noteOpened(handle: object, above: AnyFunction, isSocket = false): void {
  const site = captureSite(DEEP, above);
  const origin = noteOrigin(handle, site);
  const caller = callerAt(site);
  const isUsers = caller?.whose === 'user';
  const isCovered = running.inLibrary || coveredLibraries.has(packageNameOf(caller?.frame.file ?? ''));
  origin.whose = isUsers ? 'user' : isCovered ? 'library' : 'unknown';
  // An HTTP client keeps its idle sockets, unref'd, for itself.
  const isKept = site.places!.some(isHttpClient);
  origin.countsUnrefd = !isKept && (isUsers || (isSocket && caller !== undefined && !isCovered));
  if (isSocket && !origin.countsUnrefd) return;
  unlisted.add(weakKey(unlisted, handle));
}

function isHttpClient({ whose, frame: { file } }: Place): boolean {
  return whose === 'node' && (file.includes('http_agent') || file.includes('undici'));
}
