/** A worker runs each job through one method. The jobs that wait are in Redis, where they cannot be seen. */
import { types } from 'node:util';
import { asLibrary, type Call, noteJob } from '../../record/index.js';
import type { FileAdapter, LibraryAdapter } from '../adapter.js';
import { interceptOnce, trackClass } from '../intercept.js';

interface Worker {
  name: string;
  processFn: object;
}

const library = 'bullmq';
const WORKER: FileAdapter = { patch: ({ Worker }) => patch(Worker.prototype) };

export const bullmq: LibraryAdapter = {
  name: library,
  versions: { from: '3.0.0', below: '7.0.0' },
  isOftenIncidental: true,
  files: {
    'dist/cjs/classes/worker.js': WORKER,
    'dist/esm/classes/worker.js': { ...WORKER, bindings: { Worker: 'Worker' } },
  },
  track: trackClass(patch, 'callProcessJob'),
};

function patch(prototype: object): void {
  interceptOnce<Worker>(prototype, { callProcessJob: () => follow });
}

function follow(result: unknown, { self: { name, processFn }, args: [job] }: Call<Worker>): void {
  if (!types.isPromise(result)) return;
  const end = noteJob({
    library,
    queue: name,
    handler: new WeakRef(processFn),
    data: new WeakRef(job),
    promise: new WeakRef(result),
  });
  // The worker awaits it too, so this hides no rejection.
  void asLibrary(() => result.then(end, end));
}
