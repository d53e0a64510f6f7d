/** Checks that parsed JSON has the shape of a report. Unknown fields, and unknown kinds and types, are let through. */
import type { CycleStep, Finding, FindingRequest, FindingResource, Party } from '../diagnose/finding.js';
import type { Pending, Related } from '../diagnose/pending/entry.js';
import type { StackFrame } from '../core/call-site.js';
import type { Uncovered } from '../core/uncovered.js';
import type { Report, ReportEdge, ReportGraph, ReportNode, ReportProcess } from './report.js';

/** Returns the rest of a sentence that starts with the value's name: `.holders[0].stack is missing`. */
type Check = (value: unknown) => string | undefined;

/** Far deeper than any report, and far from what overflows the stack when it is written out again. */
const MAX_DEPTH = 50;

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function mismatch(value: unknown, expected: string): string {
  if (value === undefined) return ' is missing';
  const found = Array.isArray(value)
    ? 'a list'
    : isRecord(value)
      ? 'an object'
      : typeof value === 'string'
        ? 'text'
        : value;
  return ` should be ${expected}, but is ${found}`;
}

function scalar(expected: string, accepts: (value: unknown) => boolean): Check {
  return (value) => (accepts(value) ? undefined : mismatch(value, expected));
}

function optional(check: Check): Check {
  return (value) => (value === undefined ? undefined : check(value));
}

function list(check: Check): Check {
  return (value) => {
    if (!Array.isArray(value)) return mismatch(value, 'a list');
    const index = value.findIndex((item) => check(item));
    return index < 0 ? undefined : `[${index}]${check(value[index])}`;
  };
}

/** The compiler insists on a check for each field of `T`. */
function record<T>(fields: Record<keyof T, Check>): Check {
  const checks = Object.entries<Check>(fields);
  return (value) => {
    if (!isRecord(value)) return mismatch(value, 'an object');
    for (const [name, check] of checks) {
      const problem = check(value[name]);
      if (problem) return `.${name}${problem}`;
    }
    return undefined;
  };
}

const text = scalar('text', (value) => typeof value === 'string');
const number = scalar('a number', Number.isFinite);
const whole = scalar('a whole number', (value) => Number.isSafeInteger(value) && (value as number) >= 0);
const flag = scalar('true or false', (value) => typeof value === 'boolean');
const counts = scalar(
  'an object of numbers',
  (value) => isRecord(value) && Object.values(value).every(Number.isFinite),
);
const stack = list(record<StackFrame>({ file: text, line: whole, column: whole, function: optional(text) }));

const party = record<Party>({
  name: optional(text),
  stack,
  count: whole,
  durationMs: number,
  resource: optional(text),
  state: optional(text),
  parkedAt: optional(stack),
  stoppedAt: optional(stack),
});

const resource = record<FindingResource>({
  name: optional(text),
  kind: text,
  library: optional(text),
  capacity: optional(number),
  stack: optional(stack),
  knownSites: optional(list(stack)),
});

const finding = record<Finding>({
  kind: text,
  confidence: text,
  fingerprint: text,
  summary: text,
  foundAt: text,
  confirmedAt: optional(text),
  resolvedAt: optional(text),
  resource: optional(resource),
  request: optional(record<FindingRequest>({ method: text, route: text, traceId: optional(text) })),
  holders: list(party),
  waiters: list(party),
  cycle: optional(list(record<CycleStep>({ text, stack: optional(stack) }))),
  unknown: optional(list(text)),
  fix: text,
  pid: optional(whole),
});

const pending = record<Pending>({
  type: text,
  label: text,
  count: whole,
  durationMs: optional(number),
  stack,
  caption: optional(text),
  notes: optional(list(text)),
  related: optional(list(record<Related>({ caption: text, stack, label: optional(text) }))),
  hint: optional(text),
  idle: optional(flag),
  pid: optional(whole),
});

const node = record<ReportNode>({
  id: whole,
  type: text,
  label: text,
  stack: optional(stack),
  count: optional(whole),
  durationMs: optional(number),
  stuck: optional(flag),
  blamed: optional(flag),
});

const edge = record<ReportEdge>({ from: whole, to: whole, type: text, cycle: optional(flag) });
const graphFields = record<ReportGraph>({ nodes: list(node), edges: list(edge) });

function links({ nodes, edges }: ReportGraph): string | undefined {
  const ids = new Set(nodes.map(({ id }) => id));
  if (ids.size < nodes.length) return '.nodes has two nodes with the same id';
  const loose = edges.findIndex(({ from, to }) => !ids.has(from) || !ids.has(to));
  return loose < 0 ? undefined : `.edges[${loose}] refers to a node that is not there`;
}

const report = record<Report>({
  version: whole,
  pid: whole,
  threadId: optional(whole),
  processes: optional(list(record<ReportProcess>({ pid: whole, script: text, problem: optional(text) }))),
  takenAt: text,
  findings: list(finding),
  pending: optional(list(pending)),
  unseen: optional(list(text)),
  graph: (value) => graphFields(value) ?? links(value as ReportGraph),
  uncovered: list(record<Uncovered>({ library: text, version: optional(text), why: text })),
  dropped: optional(counts),
});

function deeperThan(depth: number, value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return depth === 0 || Object.values(value).some((inner) => deeperThan(depth - 1, inner));
}

/** What is wrong with `value`, as a sentence without its full stop, or nothing. */
export function shapeProblem(name: 'report' | 'finding', value: unknown): string | undefined {
  const problem = { report, finding }[name](value);
  if (problem) return name + problem;
  return deeperThan(MAX_DEPTH, value) ? `the ${name} is nested more than ${MAX_DEPTH} levels deep` : undefined;
}
