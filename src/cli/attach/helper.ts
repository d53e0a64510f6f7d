import { type ChildProcess, spawn, type StdioOptions } from 'node:child_process';
import { fileURLToPath } from 'node:url';

/** Starts one of this folder's scripts in a process that Ctrl-C does not reach, and that can outlive the command. */
export function startHelper(script: 'closer.js' | 'relay.js', args: string[], stdio: StdioOptions): ChildProcess {
  return spawn(process.execPath, [fileURLToPath(new URL(script, import.meta.url)), ...args], {
    detached: true,
    windowsHide: true,
    stdio,
    cwd: '/',
    env: { ...process.env, NODE_OPTIONS: '' },
  });
}
