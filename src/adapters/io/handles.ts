/** What no diagnostics channel announces of Node's handles. It is noted at every trace. */
import { observeMethod, type Observer } from '../../core/patch.js';
import { noteClose, noteLine, noteSocketError, seenByImports, watchedPaths } from '../../record/index.js';
import type { BuiltinAdapter } from '../adapter.js';

export const net: BuiltinAdapter = {
  builtin: 'net',
  patch({ Server, Socket }: typeof import('node:net')) {
    observeMethod(Socket.prototype, '_destroy', {
      before: (socket, [error]) => void (error && noteSocketError(socket, error)),
    });
    observeMethod(Server.prototype, 'close', {
      after: (server, _, __, entry) => server._connections > 0 && noteClose(server, entry),
    });
  },
};

const WATCHING: Observer = {
  after(_, [path], watcher, entry) {
    noteLine(watcher, entry);
    if (typeof path === 'string') watchedPaths.set(watcher, path);
  },
};

export const fs: BuiltinAdapter = {
  builtin: 'fs',
  patch: (exports: object) =>
    void seenByImports(['watch', 'watchFile'].map((name) => observeMethod(exports, name, WATCHING))),
};
