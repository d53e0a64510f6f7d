import { expect, test } from 'vitest';
import { parseReport } from '../../dist/report/read.js';
import { FORMATS, render } from '../../dist/report/render/index.js';
import { reportSchema } from '../../scripts/report-schema.js';
import { fullReport } from './samples.js';
import { departuresFromSchema, satisfiesSchema, schema } from './schema.js';

const REPLACEMENTS = [undefined, null, true, 'text', -1, 0.5, 2 ** 53, [], [1], {}];

function* pathsIn(value, path = []) {
  if (typeof value !== 'object') return;
  for (const [key, inner] of Object.entries(value)) {
    yield [...path, key];
    // The first of a list stands for the rest, except for nodes, which differ in their fields.
    if (!Array.isArray(value) || key === '0' || path.at(-1) === 'nodes') yield* pathsIn(inner, [...path, key]);
  }
}

/** The full report, with one value at a time removed or replaced. */
function* edits() {
  for (const path of pathsIn(fullReport())) {
    for (const replacement of REPLACEMENTS) {
      const edited = fullReport();
      path.slice(0, -1).reduce((value, key) => value[key], edited)[path.at(-1)] = replacement;
      yield { name: `${path.join('.')} = ${JSON.stringify(replacement)}`, json: JSON.stringify(edited) };
    }
  }
}

function isRead(json) {
  try {
    return Boolean(parseReport(Buffer.from(json), 'It'));
  } catch (error) {
    if (error.code !== 'ERR_FUTURELOCK_BAD_REPORT') throw error;
    return false;
  }
}

test('the schema is that of the types, or else `npm run schema` rewrites it', () => {
  expect(schema).toEqual(reportSchema());
});

test('the full sample has exactly the fields of the schema', () => {
  const inSample = new Set([...pathsIn(fullReport())].map((path) => path.at(-1)));
  const inSchema = [...pathsIn(schema)].filter((path) => path.at(-2) === 'properties').map((path) => path.at(-1));
  expect(inSchema.filter((field) => !inSample.has(field))).toEqual([]);
  expect(departuresFromSchema(fullReport())).toEqual([]);
});

test('the reader and the schema agree on each edit, except that only the reader sees an edge lose its nodes', () => {
  const disputed = [...edits()].filter(({ json }) => isRead(json) !== satisfiesSchema(JSON.parse(json)));
  expect(disputed.map(({ name }) => name)).toEqual(['graph.nodes = []']);
});

test('whatever the reader accepts renders in every format', async () => {
  const accepted = [...edits()].filter(({ json }) => isRead(json));
  expect(accepted.length).toBeGreaterThan(100);
  for (const { name, json } of accepted) {
    for (const format of FORMATS) {
      expect(await render(JSON.parse(json), format, { graph: true }), name).not.toMatch(/undefined|NaN|\[object/);
    }
  }
});

test('a field or a kind from a later release is let through by both', () => {
  const later = { ...fullReport(), hostname: 'web-1' };
  later.findings[0].kind = 'livelock';
  expect(satisfiesSchema(later)).toBe(true);
  expect(parseReport(Buffer.from(JSON.stringify(later)), 'It')).toEqual(later);
});
