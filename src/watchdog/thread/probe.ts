import { closeSync } from 'node:fs';
import { captureFrames, isLibraryFile, isOwnFile, siteOf, unmappedFramesOf } from '../../core/call-site.js';
import { type Probe, PROBE_KEY, type Sample } from './protocol.js';

const DEPTH = 40;

/** Leaves on the main thread what the watchdog's thread calls when it is blocked. */
export function installProbe(exit: () => void): void {
  const probe: Probe = {
    sample,
    exit() {
      // After the app's own listeners, Node would announce that it waits for a debugger, which is only us.
      process.on('exit', () => closeSync(2));
      exit();
    },
  };
  Object.defineProperty(globalThis, Symbol.for(PROBE_KEY), { value: probe, configurable: true });
}

/** Runs in an interrupt, on top of whatever the thread is busy with. */
function sample(): Sample {
  const frames = captureFrames(DEPTH, sample);
  const files = frames.map((frame) => frame.getFileName() ?? '');
  // Wherever the program's own code is running, Node is ready for any other.
  const isInNode = files.find((file) => file !== '')?.startsWith('node:');
  const stack = isInNode ? unmappedFramesOf(frames) : siteOf(frames).frames;
  return {
    stack,
    housekeeping: stack.length === 0 || isLoading(files),
    inspectable: process.getBuiltinModule('node:inspector').url() !== undefined,
  };
}

/** It is in Node's loader, or in a library that a module has called while being loaded. `files` is innermost first. */
function isLoading(files: string[]): boolean {
  const loaderAt = files.findIndex((file) => file.startsWith('node:internal/modules/'));
  if (loaderAt < 0) return false;
  const innermost = files
    .slice(0, loaderAt)
    .find((file) => file !== '' && !file.startsWith('node:') && !isOwnFile(file));
  return innermost === undefined || isLibraryFile(innermost);
}
