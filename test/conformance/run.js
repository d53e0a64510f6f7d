import { analyse } from '../../dist/diagnose/index.js';
import { judge } from '../../dist/diagnose/judge.js';
import { closeEntry, openEntry } from '../../dist/core/entries.js';
import { VirtualRuntime } from '../../dist/executor/virtual-runtime.js';
import { Ledger } from '../../dist/monitor/ledger.js';
import { takeSnapshot } from '../../dist/snapshot/take.js';
import { interpret } from './interpret.js';

/** Runs one program under virtual time, with the analysis before every step of the clock and once more at the end. */
export function runVector(program, schedule) {
  const runtime = new VirtualRuntime(schedule);
  const ledger = new Ledger();
  const trace = [];
  let at = null;

  const main = runtime.spawn(
    interpret(program, (label) => trace.push([runtime.now(), label])),
    { name: 'main' },
  );
  const entry = openEntry(main);
  main.onEnd(() => {
    closeEntry(entry);
    if (main.state === 'returned') at = runtime.now();
  });

  try {
    do {
      runtime.runWoken();
      const drained = runtime.nextTimerAt === undefined;
      const snapshot = runtime.enter(() => takeSnapshot({ olderThan: 0, drained }));
      ledger.update(analyse(judge(snapshot).snapshot, { threshold: 0 }).findings, runtime.now());
    } while (runtime.fireNextTimer());
    return { outcome: at === null ? 'hung' : 'finished', at, trace, findings: ledger.findings };
  } finally {
    runtime.abortAll();
  }
}

export function parseLines(text) {
  return text
    .split('\n')
    .filter((line) => line.trim() !== '')
    .map((line) => JSON.parse(line));
}
