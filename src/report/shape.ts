/** Checks parsed JSON against the published schema, which lets unknown fields, kinds and types through. */
import { readFileSync } from 'node:fs';
import { Ajv, type ErrorObject } from 'ajv';
import type { Report } from './report.js';

/** Far deeper than any report, and far from what overflows the stack when it is written out again. */
const MAX_DEPTH = 50;
const TYPE_NAMES: Record<string, string> = {
  array: 'a list',
  object: 'an object',
  string: 'text',
  number: 'a number',
  integer: 'a whole number',
  boolean: 'true or false',
};

const schema = JSON.parse(readFileSync(new URL('../../docs/report.schema.json', import.meta.url), 'utf8'));
const ajv = new Ajv({ verbose: true, validateSchema: false }).addSchema(schema, 'report');
const POINTERS = { report: 'report', finding: 'report#/definitions/finding' };

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** What is wrong with `value`, as a sentence without its full stop, or nothing. */
export function shapeProblem(name: 'report' | 'finding', value: unknown): string | undefined {
  if (!ajv.validate(POINTERS[name], value)) return name + describe(ajv.errors![0]!);
  if (deeperThan(MAX_DEPTH, value)) return `the ${name} is nested more than ${MAX_DEPTH} levels deep`;
  return name === 'report' ? linkProblem(value as Report) : undefined;
}

/** The rest of a sentence that starts with the value's name. It quotes none of the input's text, its keys included. */
function describe({ instancePath, schemaPath, keyword, params, parentSchema, data }: ErrorObject): string {
  const known = schemaPath.includes('additionalProperties') ? instancePath.replace(/[^/]*$/, '…') : instancePath;
  const path = known.replace(/\/(\d+)/g, '[$1]').replaceAll('/', '.');
  if (keyword === 'required') return `${path}.${params.missingProperty} is missing`;
  const type = Array.isArray(data) ? 'array' : typeof data;
  const found = data === null || type === 'number' || type === 'boolean' ? data : TYPE_NAMES[type];
  return `${path} should be ${TYPE_NAMES[parentSchema?.type] ?? 'something else'}, but is ${found}`;
}

function linkProblem({ graph: { nodes, edges } }: Report): string | undefined {
  const ids = new Set(nodes.map(({ id }) => id));
  if (ids.size < nodes.length) return 'report.graph.nodes has two nodes with the same id';
  const loose = edges.findIndex(({ from, to }) => !ids.has(from) || !ids.has(to));
  return loose < 0 ? undefined : `report.graph.edges[${loose}] refers to a node that is not there`;
}

function deeperThan(depth: number, value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return depth === 0 || Object.values(value).some((inner) => deeperThan(depth - 1, inner));
}
