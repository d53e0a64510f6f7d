import { closeSync } from 'node:fs';
import { sampleRunningStack } from '../../core/running-stack.js';
import { workersOfSleeper } from '../../snapshot/pending/mishaps.js';
import { type Probe, PROBE_KEY } from './protocol.js';

/** Leaves on the main thread what the watchdog's thread calls when it is blocked. */
export function installProbe(exit: () => void): void {
  const probe: Probe = {
    sample: () => ({
      ...sampleRunningStack(),
      isInspectable: process.getBuiltinModule('node:inspector').url() !== undefined,
    }),
    workers: () => workersOfSleeper(),
    exit() {
      // After the app's own listeners, Node would announce that it waits for a debugger, which is only us.
      process.on('exit', () => closeSync(2));
      exit();
    },
  };
  Object.defineProperty(globalThis, Symbol.for(PROBE_KEY), { value: probe, configurable: true });
}
