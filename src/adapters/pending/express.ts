/** Express calls every middleware and handler through a layer. Since version 5, its router is a package of its own. */
import { patchMethod } from '../../core/patch.js';
import { noteEntered } from '../../record/pending/index.js';
import type { FileAdapter, LibraryAdapter } from '../adapter.js';

interface Layer {
  handle: { length: number };
  /** Only a route's own layers have it, though it may be undefined. */
  method?: string;
}

const ERROR_HANDLER_ARITY = 4;

export const express: LibraryAdapter = {
  name: 'express',
  versions: { from: '4.0.0', below: '6.0.0' },
  files: (version): Record<string, FileAdapter> =>
    version.startsWith('4.')
      ? { 'lib/router/layer.js': LAYER }
      : { 'lib/express.js': { isOftenIncidental: true, patch: () => undefined } },
};

const LAYER: FileAdapter = {
  isOftenIncidental: true,
  patch({ prototype }: { prototype: object }) {
    for (const method of ['handle_request', 'handleRequest']) watch(prototype, method, false);
    for (const method of ['handle_error', 'handleError']) watch(prototype, method, true);
  },
};

export const router: LibraryAdapter = {
  name: 'router',
  versions: { from: '1.0.0', below: '3.0.0' },
  files: { 'lib/layer.js': LAYER },
};

function watch(prototype: object, method: string, isForErrors: boolean): void {
  patchMethod(
    prototype,
    method,
    (original) =>
      function (this: Layer, ...args) {
        const request = args[isForErrors ? 1 : 0];
        const { handle } = this;
        // A layer passes over what is not meant for its function.
        if (typeof request === 'object' && request && (handle.length === ERROR_HANDLER_ARITY) === isForErrors) {
          const role = isForErrors ? 'error handler' : 'method' in this ? 'handler' : 'middleware';
          noteEntered(request, handle, role, undefined);
        }
        return Reflect.apply(original, this, args);
      },
  );
}
