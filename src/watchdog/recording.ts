import { installAdapters } from '../adapters/install.js';
import { warnOnce } from '../core/faults.js';
import { startNativeTracking } from '../record/control.js';

/** Starts the tracker and patches the libraries: with `preload` as they load, and otherwise those already loaded. */
export function startRecording({ preload }: { preload: boolean }): void {
  try {
    startNativeTracking();
    installAdapters({ preload });
  } catch (error) {
    warnOnce('Libraries could not be watched', error);
  }
}
