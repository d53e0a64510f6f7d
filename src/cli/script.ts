/**
 * `futurelock run SCRIPT`. The program runs in this very process, so its PID, stdio, signals and exit code are the
 * command's own: a parent that relayed them would leave an orphan after SIGKILL.
 */
import { runMain } from 'node:module';
import { speakUnasked } from '../monitor/lookout.js';
import { acquireWatchdog, currentWatchdog } from '../watchdog/control.js';
import { passPreloadOn } from '../watchdog/descendants.js';
import { type Settings, variableOf } from '../watchdog/settings.js';

export function runScript(script: string, args: string[], given: Partial<Settings>): void {
  const options = { trace: 'all', ...given } as const;
  process.env[variableOf('trace')] = options.trace;
  process.argv.splice(1, Infinity, script, ...args);
  if (acquireWatchdog({ options, preload: true })) {
    speakUnasked();
    // An earlier run's report would pass for this one's.
    if (options.report) currentWatchdog()?.writeReport();
    passPreloadOn(new URL('../register.js', import.meta.url).href, { add: true });
  }
  // From a turn of its own, a CommonJS program's ticks and promises run in their usual order.
  setImmediate(() => runMain());
}
