/** A child is a stream from its stdin to its other pipes. Watching one does not turn the promise hooks on. */
import type { ChildProcess, SpawnOptions } from 'node:child_process';
import { basename } from 'node:path';
import type { BuiltinAdapter } from '../adapter.js';
import { type Call, intercept } from '../intercept.js';
import { link } from './flow/end.js';
import { nodeInlet, nodeOutlet, type NodeStream, ProcessEnd } from './flow/node-ends.js';
import { noteMade, notesOf } from './flow/notes.js';
import { watchNodeWaits } from './node-streams.js';

const PIPE_NAMES = ['stdin', 'stdout', 'stderr'];

export const childProcess: BuiltinAdapter = {
  builtin: 'child_process',
  patch({ ChildProcess }: typeof import('node:child_process')) {
    intercept(ChildProcess.prototype, { spawn });
  },
};

function spawn(call: Call<ChildProcess>): unknown {
  const result = call.proceed();
  const child = call.self;
  const [stdin, ...outputs] = (child.stdio ?? []) as (NodeStream | null)[];
  if (child.pid === undefined || !outputs.some(Boolean)) return result;
  watchNodeWaits();

  const { timeout, signal } = call.args[0] as SpawnOptions;
  const end = new ProcessEnd(child);
  Object.assign(notesOf(child), { inlet: end, isNearChild: true });
  if (stdin) {
    notesOf(stdin).isNearChild = true;
    link(nodeInlet(stdin), end);
  }
  // Only the executable's own name: with a shell, that is the shell's.
  const program = basename(child.spawnfile);
  for (const [index, pipe] of outputs.entries()) {
    if (!pipe) continue;
    noteMade([pipe], `${PIPE_NAMES[index + 1] ?? `descriptor ${index + 1}`} of ${program}`, call.entry);
    Object.assign(notesOf(pipe), { isNearChild: true, child: { canEnd: Boolean(timeout || signal) } });
    link(end, nodeOutlet(pipe));
  }
  return result;
}
