/** Node's own handles. The lines of `close()`, and within a budget those of children, workers and `fetch`, are noted at every trace. */
import { observeChannel } from '../../core/patch.js';
import {
  afterEachCall,
  noteBodyBytes,
  noteClose,
  noteHandle,
  noteSpawned,
  passOrigin,
  type Undo,
  whileRecording,
} from '../../record/pending/index.js';
import type { BuiltinAdapter } from '../adapter.js';

const net: BuiltinAdapter = {
  builtin: 'net',
  patch({ Server, Socket }: typeof import('node:net')) {
    afterEachCall(
      Server.prototype,
      'close',
      (server, _, __, entry) => server._connections > 0 && noteClose(server, entry),
    );
    whileRecording('net', () => [noteSelf(Socket.prototype, 'connect'), noteSelf(Server.prototype, 'listen')]);
    // An await stack ends at `fetch`, and only this line ties it to its peer.
    observeChannel('undici:request:create', ({ request }, above) => noteHandle(request!, above));
    observeChannel('undici:client:sendHeaders', ({ request, socket }) => passOrigin(request!, socket!));
  },
};

const http: BuiltinAdapter = {
  builtin: 'http',
  alsoWhen: ['https'],
  patch({ Agent, IncomingMessage }: typeof import('node:http')) {
    whileRecording('http', () => [
      // A socket that is kept alive was opened by an earlier request, at another line.
      afterEachCall(Agent.prototype, 'addRequest', (_, [request], __, entry) => noteHandle(request, entry)),
      afterEachCall(IncomingMessage.prototype, 'push', (message, [chunk]) => {
        if (message.statusCode && chunk) noteBodyBytes(message, chunk.length);
      }),
    ]);
  },
};

const fs: BuiltinAdapter = {
  builtin: 'fs',
  patch(exports: object) {
    const { syncBuiltinESMExports } = process.getBuiltinModule('node:module');
    whileRecording('fs', () => {
      const undos = ['watch', 'watchFile'].map((name) =>
        afterEachCall(exports, name, (_, __, watcher, entry) => noteHandle(watcher, entry)),
      );
      syncBuiltinESMExports();
      return [syncBuiltinESMExports, ...undos];
    });
  },
};

const childProcess: BuiltinAdapter = {
  builtin: 'child_process',
  patch: () => void observeChannel('child_process', (message, above) => noteSpawned(message.process!, above)),
};

const workerThreads: BuiltinAdapter = {
  builtin: 'worker_threads',
  patch: () => void observeChannel('worker_threads', ({ worker }, above) => noteSpawned(worker!, above)),
};

const dgram: BuiltinAdapter = {
  builtin: 'dgram',
  patch: () =>
    whileRecording('dgram', () => [observeChannel('udp.socket', ({ socket }, above) => noteHandle(socket!, above))]),
};

export const nodeAdapters: readonly BuiltinAdapter[] = [net, http, fs, childProcess, workerThreads, dgram];

function noteSelf(prototype: object, method: string): Undo {
  return afterEachCall(prototype, method, (self, _, __, entry) => noteHandle(self, entry));
}
