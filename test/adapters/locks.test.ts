/** Each library's ways of waiting, in every version that has them. A program returns what ought to be found. */
import { createRequire } from 'node:module';
import { afterEach, describe, expect, onTestFinished, test } from 'vitest';
import { installAdapters } from '../../dist/adapters/install.js';
import { isAtLeast } from '../../dist/core/version.js';
import { closeEntry, openEntry } from '../../dist/core/entries.js';
import { onWarning } from '../../dist/core/faults.js';
import { tracing } from '../../dist/core/tracing.js';
import { track } from '../../dist/index.js';
import { openSteps } from '../../dist/record/hooks.js';
import { discarded } from '../../dist/record/incidents.js';
import { contended } from '../../dist/record/resource.js';
import { startRecorder, watchPromises } from '../../dist/record/watching.js';
import { diagnose, quiet } from '../record/support.js';
import manifest from '../../package.json' with { type: 'json' };
import { SURFACES } from './lock-surfaces.js';
import { COPIES } from './lock-versions.js';

const warnings = [];
onWarning((message) => warnings.push(message));
tracing.all = true;
startRecorder();
installAdapters({ preload: true });

const versionOf = (copy) => manifest.devDependencies[copy].split('@').at(-1);
const copies = Object.entries(COPIES).flatMap(([library, names]) =>
  names.map((copy) => [copy, library, () => import(copy)]),
);
for (const copy of COPIES['async-mutex'])
  copies.push([copy, 'async-mutex', () => createRequire(import.meta.url)(copy)]);

async function findingsOf(program) {
  watchPromises();
  const entry = openEntry((async () => void (await program()))());
  onTestFinished(() => closeEntry(entry));
  for (let turn = 0; turn < 5; turn++) await quiet();
  return diagnose().findings.map(({ finding }) => finding);
}

afterEach(() => {
  // The programs stay hung.
  for (const list of [contended, openSteps, discarded]) list.clear();
  expect(warnings.splice(0)).toEqual([]);
});

describe.each(copies)('%s', (copy, library, load) => {
  const surfaces = SURFACES[library].filter(
    ({ from = '0', below }) => isAtLeast(versionOf(copy), from) && !(below && isAtLeast(versionOf(copy), below)),
  );

  test.for(surfaces.map((surface) => [surface.title, surface]))('%s', async ([, { program, finds }]) => {
    const exports = await load();
    const findings = await findingsOf(() => program(exports, (instance) => track(instance, { name: 'subject' })));

    expect(findings.map(({ confidence, kind }) => `${confidence} ${kind}`)).toEqual(finds ? [finds] : []);
    for (const { resource, holders, waiters } of findings) {
      expect(resource).toMatchObject({ name: 'subject', library });
      for (const { stack } of [...holders, ...waiters]) expect(stack[0]?.file).toMatch(/lock-surfaces/);
      expect(JSON.stringify(findings)).not.toContain('secret');
    }
  });
});
