/** What no diagnostics channel announces of Node's handles. All but the lines of HTTP requests is noted at every trace. */
import { captureSite } from '../../core/call-site.js';
import { observeMethod, type Observer } from '../../core/patch.js';
import {
  blockingCalls,
  bodyBytes,
  noteClose,
  noteLine,
  noteSocketError,
  seenByImports,
  watchedPaths,
  whileRecordingLines,
} from '../../record/index.js';
import type { BuiltinAdapter } from '../adapter.js';

const BLOCKING_DEPTH = 20;

const net: BuiltinAdapter = {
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

const http: BuiltinAdapter = {
  builtin: 'http',
  alsoWhen: ['https'],
  patch({ Agent, IncomingMessage }: typeof import('node:http')) {
    whileRecordingLines(() => [
      // A socket that is kept alive was opened by an earlier request, at another line.
      observeMethod(Agent.prototype, 'addRequest', { after: (_, [request], __, entry) => noteLine(request, entry) }),
      observeMethod(IncomingMessage.prototype, 'push', {
        after(message, [chunk]) {
          if (message.statusCode && chunk) bodyBytes.set(message, (bodyBytes.get(message) ?? 0) + chunk.length);
        },
      }),
    ]);
  },
};

const WATCHING: Observer = {
  after(_, [path], watcher, entry) {
    noteLine(watcher, entry);
    if (typeof path === 'string') watchedPaths.set(watcher, path);
  },
};

const fs: BuiltinAdapter = {
  builtin: 'fs',
  patch: (exports: object) =>
    void seenByImports(['watch', 'watchFile'].map((name) => observeMethod(exports, name, WATCHING))),
};

/** While the thread waits for a child, nothing can be asked of it. So the line is told beforehand. */
const BLOCKING: Observer = {
  before(_, __, entry) {
    const { listener } = blockingCalls;
    listener?.(captureSite(BLOCKING_DEPTH, entry).frames);
    return listener;
  },
  exit: (listener) => listener(undefined),
};

const blockingChildren: BuiltinAdapter = {
  builtin: 'child_process',
  patch(exports: object) {
    for (const name of ['execSync', 'execFileSync', 'spawnSync']) observeMethod(exports, name, BLOCKING);
  },
};

export const handleAdapters: readonly BuiltinAdapter[] = [net, http, fs, blockingChildren];
