import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { faultsOf, withServer } from './judge.js';
import { parseLines, runVector } from './run.js';

const read = (name) => parseLines(readFileSync(new URL(`vectors/${name}.jsonl`, import.meta.url), 'utf8'));

function failuresOf(vectors, schedule = {}) {
  return vectors.flatMap((vector) =>
    faultsOf(vector, runVector(withServer(vector), schedule)).map((rule) => `${vector.name}: ${rule}`),
  );
}

test.each([
  ['written', 64],
  ['random', 600],
])('the %s vectors behave as on tokio, and are rightly diagnosed', (name, count) => {
  const vectors = read(name);
  expect(vectors).toHaveLength(count);
  expect(failuresOf(vectors)).toEqual([]);
});

test('the answers do not depend on the order in which woken tasks run', () => {
  expect(failuresOf(read('written'), { pick: (count) => count - 1 })).toEqual([]);
});

test('the judge rejects a wrong trace, and a hang that goes unreported', () => {
  const vector = read('written').find((candidate) => candidate.expect.cause === 'futurelock');
  const result = { ...runVector(withServer(vector)), trace: [[0, 'never logged']], findings: [] };
  expect(faultsOf(vector, result)).toEqual(expect.arrayContaining(['the trace is equal', 'the hang is reported']));
});
