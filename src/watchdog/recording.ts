import { installAdapters } from '../adapters/install.js';
import { warnOnce } from '../core/faults.js';
import { startRecorder } from '../record/watching.js';

let isStarted = false;
/** Under Jest, where the program's modules are in a sandbox and those outside it are the runner's. */
let extendToSandbox: (() => void) | undefined;

/** Starts the recorder and patches the libraries: with `preload` as they load, and otherwise those already loaded. */
export function startRecording({ preload }: { preload: boolean }): void {
  try {
    startRecorder({ preload });
    installAdapters({ preload, builtinsOnly: extendToSandbox !== undefined });
    extendToSandbox?.();
    extendToSandbox = undefined;
    isStarted = true;
  } catch (error) {
    warnOnce('Libraries could not be watched', error);
  }
}

/** Calls `extend` now if recording has started, and otherwise when it does. */
export function recordInSandbox(extend: () => void): void {
  if (isStarted) extend();
  else extendToSandbox = extend;
}
