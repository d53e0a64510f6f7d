/** A child is a stream from its stdin to its other pipes. Watching one does not turn the promise hooks on. */
import type { ChildProcess, SpawnOptions } from 'node:child_process';
import { basename } from 'node:path';
import { captureSite } from '../../core/call-site.js';
import { observeChannel, observeMethod, type Observer } from '../../core/patch.js';
import { blockingCalls, type Call } from '../../record/index.js';
import { inletOf, link, type NodeStream, noteMade, notesOf, outletOf } from '../../record/streams/index.js';
import type { BuiltinAdapter } from '../adapter.js';
import { interceptOwn, siteAbove } from './calls.js';
import { watchWaitsFor } from './node-streams.js';

const OUTPUT_NAMES = ['stdout', 'stderr'];
const BLOCKING_DEPTH = 20;

/** While the thread waits for a child, nothing can be asked of it. So the line is told beforehand. */
const BLOCKING: Observer = {
  before(_, __, entry) {
    const { listener } = blockingCalls;
    listener?.(captureSite(BLOCKING_DEPTH, entry).frames);
    return listener;
  },
  exit: (listener) => listener(undefined),
};

export const childProcess: BuiltinAdapter = {
  builtin: 'child_process',
  patch(exports: object) {
    // A child is announced as it is made, just before its `spawn` is called.
    observeChannel('child_process', ({ process: child }) => interceptOwn(child, 'spawn', spawn));
    for (const name of ['execSync', 'execFileSync', 'spawnSync']) observeMethod(exports, name, BLOCKING);
  },
};

function spawn(call: Call<ChildProcess>): void {
  call.onExit = () => noteChild(call);
}

function noteChild({ self: child, args, entry }: Call<ChildProcess>): void {
  const [stdin, ...outputs] = (child.stdio ?? []) as (NodeStream | null)[];
  if (child.pid === undefined || !outputs.some(Boolean)) return;
  for (const emitter of [child, stdin, ...outputs]) if (emitter) watchWaitsFor(emitter);

  const { timeout, signal } = args[0] as SpawnOptions;
  const end = Object.assign(notesOf(child), { kind: 'child', isNearChild: true }).inlet;
  if (stdin) {
    notesOf(stdin).isNearChild = true;
    link(inletOf(stdin), end);
  }
  // Only the executable's own name: with a shell, that is the shell's.
  const program = basename(child.spawnfile);
  const site = siteAbove(entry);
  for (const [index, pipe] of outputs.entries()) {
    if (!pipe) continue;
    noteMade(pipe, `${OUTPUT_NAMES[index] ?? `descriptor ${index + 1}`} of ${program}`, site);
    Object.assign(notesOf(pipe), { isNearChild: true, child: { canEnd: Boolean(timeout || signal) } });
    link(end, outletOf(pipe));
  }
}
