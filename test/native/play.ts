import { closeEntry, openEntry } from '../../dist/core/entries.js';
import { tracker } from '../../dist/native/tracker.js';
import { start } from './programs.js';
import { diagnose, Lock, quiet } from './support.js';

let programs = 0;

/** Runs a program to its end, delivering outside events one by one, and diagnoses it before each. */
export async function play(program, lastEventFirst) {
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
  for (;;) {
    await quiet();
    const diagnosis = diagnose();
    diagnoses.push({ ...diagnosis, findings: diagnosis.findings.filter(isOurs) });
    if (events.length === 0) break;
    (lastEventFirst ? events.pop() : events.shift())();
  }
  entries.forEach(closeEntry);
  tracker.contended.clear();
  tracker.subscriptions.clear();
  return { diagnoses, finished, isBlocked: locks.some((lock) => lock.queue.length > 0) };
}

export const confirmedIn = ({ findings }) =>
  findings.map(({ finding }) => finding).filter((f) => f.confidence === 'confirmed');
