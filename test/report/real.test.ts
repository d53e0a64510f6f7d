import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { parseReport } from '../../dist/report/read.js';
import { FORMATS, render } from '../../dist/report/render/index.js';
import { lineOf, runCommand, withProgram } from '../support/program.js';
import { CWD, SAVED_REPORT } from './samples.js';
import { departuresFromSchema } from './schema.js';

const SERVICE = new URL('fixtures/hung-service.js', import.meta.url);
const read = (text) => parseReport(Buffer.from(text), 'It');
const KINDS = ['deadlock', 'futurelock', 'leak'];
const open = (findings) => findings.filter(({ kind, resolvedAt }) => KINDS.includes(kind) && !resolvedAt);
const kinds = (findings) => [...new Set(open(findings).map(({ kind }) => kind))].sort();

describe('a service that hangs today', () => {
  let file, dump, log;

  beforeAll(() =>
    withProgram(SERVICE, { keepAlive: true }, async (program) => {
      const logged = () => program.log.flatMap(({ finding }) => finding ?? []);
      await program.until(() => kinds(program.findings).length === 3 && kinds(logged()).length === 3);
      dump = (await runCommand(['dump', String(program.pid), '--format', 'json'])).stdout;
      file = readFileSync(program.reportFile, 'utf8');
      log = program.stderr;
    }),
  );

  test('writes a file, a dump and a log that the reader opens and the schema spells out', () => {
    for (const report of [file, dump, log].map(read)) {
      expect(kinds(report.findings)).toEqual(KINDS);
      expect(departuresFromSchema(report)).toEqual([]);
    }
  });

  test('is told which line holds the lock, and where its task stopped polling it', async () => {
    const text = await render(read(file), 'text');
    expect(text).toMatch(new RegExp(`asked at \\S+hung-service.js:${lineOf(SERVICE, 'const guard')}:`));
    expect(text).toMatch(new RegExp(`left behind at \\S+hung-service.js:${lineOf(SERVICE, "=== 'timer'")}:`));
  });
});

describe('a saved version 1 report', () => {
  const bytes = readFileSync(SAVED_REPORT);
  const saved = read(bytes);
  const asText = (output) =>
    output
      .replace(/&?#(\d+);/g, (_, code) => String.fromCodePoint(code))
      .replace(/&(quot|lt|gt);|\\"/g, (_, name = 'quot') => ({ quot: '"', lt: '<', gt: '>' })[name]);

  test('is read whole, and satisfies the schema', () => {
    expect(saved).toEqual(JSON.parse(bytes.toString()));
    expect(kinds(saved.findings)).toEqual(KINDS);
    expect(departuresFromSchema(saved)).toEqual([]);
  });

  test.each(FORMATS.filter((format) => format !== 'json'))(
    'has every resource and line of its graph in %s',
    async (format) => {
      const output = asText(await render(saved, format, { cwd: CWD, graph: true }));
      for (const { type, label, stack: [frame] = [] } of saved.graph.nodes) {
        if (type === 'resource') expect(output).toContain(label);
        if (frame) expect(output).toContain(`hung-service.js:${frame.line}:${frame.column}`);
      }
      expect(output).toContain('9,998 × wait');
    },
  );

  test.each(['text', 'html'])('has all that each finding says in %s', async (format) => {
    const output = asText(await render(saved, format, { cwd: CWD }));
    for (const { summary, fix, fingerprint, holders, waiters, cycle = [] } of open(saved.findings)) {
      const lines = [...holders, ...waiters]
        .flatMap(({ stack }) => stack)
        .map(({ line }) => `hung-service.js:${line}:`);
      for (const part of [summary, fix, fingerprint, ...lines, ...cycle.map(({ text }) => text)]) {
        expect(output).toContain(part);
      }
    }
  });
});
