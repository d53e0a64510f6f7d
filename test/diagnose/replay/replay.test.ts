/** The rules alone, on snapshots that were saved from the hang cases. If snapshots change shape, run `npm run snapshots`. */
import { expect, test } from 'vitest';
import { cases, faultInReplay, readSaved } from './replay.js';

const saved = readSaved();

test.for(cases.filter(({ name }) => saved.has(name)))('$name', (expected) => {
  expect(faultInReplay(expected, saved.get(expected.name))).toBeUndefined();
});

test('most cases have been saved', () => {
  expect(cases.filter(({ name }) => saved.get(name)?.length).length).toBeGreaterThan(cases.length * 0.7);
});
