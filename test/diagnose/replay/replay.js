import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Monitor } from '../../../dist/monitor/monitor.js';
import { faultOf, isHealthy, readCases } from '../../support/cases.js';

const ROOT = join(import.meta.dirname, '../../../');
const SAVED = join(import.meta.dirname, 'snapshots.jsonl');
export const THRESHOLD = 300;
export const cases = readCases(join(ROOT, 'test/hangs/cases'));

/** What is wrong with what the rules make of a series of snapshots of the case `expected`, if anything. */
export function faultInReplay(expected, snapshots) {
  const monitor = new Monitor({ threshold: THRESHOLD, ignore: [] });
  for (const snapshot of snapshots) monitor.record(monitor.diagnose(snapshot));
  // A healthy program goes on to finish, which clears what was suspected.
  if (isHealthy(expected)) monitor.ledger.update([], Date.now());
  return faultOf(expected, { findings: monitor.ledger.findings, stdout: 'done' });
}

/** Each case's snapshots, by its name. */
export function readSaved() {
  const text = existsSync(SAVED) ? readFileSync(SAVED, 'utf8').replaceAll('<root>/', ROOT) : '';
  return new Map(
    text
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line)),
  );
}

export function writeSaved(saved) {
  const lines = cases.filter(({ name }) => saved.has(name)).map(({ name }) => toJson([name, saved.get(name)]));
  writeFileSync(SAVED, `${lines.join('\n').replaceAll(ROOT, '<root>/')}\n`);
}

/** JSON has no word for infinity, but a number that is too large parses as it. */
export function toJson(value) {
  const marked = JSON.stringify(value, (_, part) => (part === Infinity ? '<infinity>' : part));
  return marked.replaceAll('"<infinity>"', '1e999');
}
