import { closeEntry, openEntry } from '../../dist/core/entries.js';
import { openSteps } from '../../dist/record/hooks.js';
import { contended } from '../../dist/record/resource.js';
import { type Slicer, startSnapshot } from '../../dist/snapshot/take.js';
import { start } from './programs.js';
import { diagnose, diagnosisOf, Lock, quiet } from './support.js';

let programs = 0;

/**
 * Runs a program to its end, delivering outside events one by one, and diagnoses it before each. With `stepsPerEvent`,
 * a snapshot also begins before each event, and gets only that far before the next.
 */
export async function play(program, lastEventFirst, stepsPerEvent = 0) {
  // The hangs of earlier programs are still there to be found.
  const name = `program ${++programs}`;
  const isOurs = ({ finding }) => (finding.resource?.name ?? name) === name;
  const locks = [new Lock(name), new Lock(name), new Lock(name, 2)];
  const events = [];
  const event = () => new Promise((resolve) => events.push(resolve));
  const finished = new Set();
  const entries = program.map((step) => {
    const promise = start(step, locks, event);
    const entry = openEntry(promise);
    promise.then(() => finished.add(entry.id));
    return entry;
  });
  const diagnoses = [];
  const keep = (diagnosis) => diagnoses.push({ ...diagnosis, findings: diagnosis.findings.filter(isOurs) });
  const slicers = new Set<Slicer>();
  for (;;) {
    await quiet();
    if (stepsPerEvent > 0) slicers.add(startSnapshot({ olderThan: 0 }));
    for (const work of slicers) {
      let steps = 0;
      const snapshot = work(() => events.length > 0 && ++steps >= stepsPerEvent);
      if (snapshot && slicers.delete(work)) keep(diagnosisOf(snapshot));
    }
    keep(diagnose());
    if (events.length === 0) break;
    (lastEventFirst ? events.pop() : events.shift())();
  }
  entries.forEach(closeEntry);
  contended.clear();
  openSteps.clear();
  return { diagnoses, finished, isBlocked: locks.some((lock) => lock.queue.length > 0) };
}

export const confirmedIn = ({ findings }) =>
  findings.map(({ finding }) => finding).filter((f) => f.confidence === 'confirmed');
