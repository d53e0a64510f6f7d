import { describe, expect, test } from 'vitest';
import { parseReport, readReport } from '../../dist/report/read.js';
import { finding, logLine, report } from './samples.js';

const saved = report({ name: 'réglages 設定 🔒' });
const pretty = (value) => JSON.stringify(value, null, 2);
const file = pretty(saved);
const read = (input) => parseReport(Buffer.from(input), 'The file');
const utf16 = (text) => Buffer.from(text, 'utf16le');

function refusalOf(input) {
  try {
    read(input);
  } catch (error) {
    expect(error.code).toBe('ERR_FUTURELOCK_BAD_REPORT');
    return error.message;
  }
  return 'accepted';
}

test.each([
  ['on one line', JSON.stringify(saved)],
  ['with a BOM', `\ufeff${file}`],
  ['with CRLF', `${file}\n`.replaceAll('\n', '\r\n')],
  ['from a PowerShell redirect', utf16(`\ufeff${file}\n`.replaceAll('\n', '\r\n'))],
  ['as big-endian UTF-16', utf16(`\ufeff${file}`).swap16()],
  ["after npm's banner", `\n> app@1.0.0 dump\n> futurelock dump 1 --format json\n\n${file}\n`],
  ['in a Markdown fence', `\`\`\`json\n${file}\n\`\`\`\n`],
])('a report is read whole %s', (_how, input) => {
  expect(read(input)).toEqual(saved);
});

describe('a log', () => {
  const line = logLine();
  const cleared = finding({ resolvedAt: '2026-01-01T00:01:00.000Z' });

  test.each([
    ['alone', line],
    ['as UTF-16', utf16(`\ufeff${line}\r\n`)],
    ["after grep's prefix", `app.log:1042:${line}`],
    ["after a collector's prefix", `2026-01-01T00:00:05Z web[4242] {pod=web-1}: ${line}`],
    ["in Docker's envelope", JSON.stringify({ log: `${line}\n`, stream: 'stderr' })],
    ['in an exported list', JSON.stringify([{ jsonPayload: JSON.parse(line) }], null, 2)],
    ['spread out by jq', pretty(JSON.parse(line))],
    [
      'spread out by pino-pretty',
      `[00:00:05] ERROR (futurelock/4242): hang\n    event: "found"\n    finding: ${pretty(finding())}`,
    ],
    ['after lines with a version of their own', `{"version":"1.1","short_message":"up"}\n${line}`],
    ['among other lines', `starting\n{"level":30,"msg":"listening"}\n${line}\r\n{"level":30,"ms`],
    ['beside stray bytes', Buffer.concat([Buffer.from([0x61, 0xff, 0x0a]), Buffer.from(line)])],
  ])("gives up a finding's line %s", (_how, input) => {
    expect(read(input).findings).toEqual([finding()]);
  });

  test('names its process', () => {
    expect(read(line)).toMatchObject({ pid: 4242, takenAt: finding().confirmedAt });
  });

  test('may be cut down to the finding itself', () => {
    expect(read(JSON.stringify(finding())).findings).toEqual([finding()]);
  });

  test("shows a finding's last state, in either order of lines", () => {
    expect(read(`${line}\n${logLine(cleared)}`).findings).toEqual([cleared]);
    expect(read(`${logLine(cleared)}\n${line}`).findings).toEqual([cleared]);
  });

  test('does not let one process clear the finding of another', () => {
    expect(read(`${line}\n${logLine(cleared, { pid: 7 })}`)).toMatchObject({ pid: 0, findings: [finding(), cleared] });
  });

  test('counts the lines that it cannot read', () => {
    expect(read(`${line}\n${line.slice(0, 400)}`).dropped).toEqual({ 'unreadable log lines': 1 });
  });
});

describe("a log tool's export", () => {
  const line = logLine();
  const cell = (text) => `"${text.replaceAll('"', '""')}"`;
  const csv = (separator, ...rows) => rows.map((row) => row.join(separator)).join('\r\n');
  const labels = cell('{"pod":"web-1"}');

  test.each([
    ['with commas', csv(',', ['time', 'message'], ['1', cell('{"msg":"up"}')], ['2', cell(line)])],
    ['with semicolons, and JSON in other columns', csv(';', ['a', 'message', 'b'], [labels, cell(line), labels])],
    ['with tabs and no quoting', csv('\t', ['{a}', line, '{"pod":"web-1"}'])],
    ['under a title with a stray quote', `A 19" rack\n\n${csv(',', ['1', cell(line), '""'])}`],
    ['with a line break in the cell', csv(',', ['1', cell(`${pretty(JSON.parse(line))}\n`)])],
    ['with an envelope in the cell', csv(',', ['1', cell(JSON.stringify({ log: line }))])],
    ['with the finding in a column', csv(',', ['event', 'finding'], ['found', cell(JSON.stringify(finding()))])],
    ['with backslashes for escapes', csv(',', ['1', JSON.stringify(line), 'web'])],
    ["with Excel's mark and separator line", `\ufeffsep=;\r\n${csv(';', ['1', cell(line)])}`],
  ])('is read %s', (_how, input) => {
    expect(read(input).findings).toEqual([finding()]);
    expect(read(input).dropped).toBeUndefined();
  });

  test('counts a cell that the tool has cut short', () => {
    const input = csv(',', ['1', cell(line.slice(0, 400))], ['2', cell(line)]);
    expect(read(input)).toMatchObject({ findings: [finding()], dropped: { 'unreadable log lines': 1 } });
  });

  test('is refused, with the cause, if it has a column for each field', () => {
    const input = csv(',', ['time', 'finding.kind', 'finding.fingerprint'], ['1', 'deadlock', '4288fd6eab20']);
    expect(refusalOf(input)).toContain('a column of its own');
  });
});

describe('wrapped lines', () => {
  const line = logLine();
  const wrap = (text, width) => text.match(new RegExp(`.{1,${width}}`, 'g'));

  test('are rejoined at any width, even with the spaces at their ends trimmed', () => {
    for (let width = 60; width < 140; width++) {
      const pieces = ['$ kubectl logs web', ...wrap(`web-1 | ${line}`, width), ...wrap(line, width), '$'];
      expect(read(pieces.join('\r\n')).findings, `at ${width}`).toEqual([finding()]);
      expect(read(pieces.map((piece) => piece.trimEnd()).join('\n')).findings, `at ${width}`).toEqual([finding()]);
    }
  });

  test('are rejoined in a report', () => {
    expect(read(wrap(JSON.stringify(report()), 80).join('\n'))).toEqual(report());
  });

  test.each([
    ['at spaces', line.replace(/(.{60,}?) /g, '$1\n')],
    ['with an indent', wrap(line, 76).join('\n    ')],
  ])('are named as the cause when they were wrapped %s', (_how, input) => {
    expect(refusalOf(input)).toContain('long lines wrapped');
  });
});

describe('a log of what is pending', () => {
  const pending = (label) => [{ type: 'await', label, count: 1, stack: [] }];
  const line = (time, label) =>
    JSON.stringify({ time, pid: 7, name: 'futurelock', event: 'pending', pending: pending(label) });

  test('gives the latest listing, in either order of lines', () => {
    const expected = { pid: 7, takenAt: new Date(2000).toISOString(), findings: [], pending: pending('late') };
    expect(read(`${line(1000, 'early')}\n${line(2000, 'late')}`)).toMatchObject(expected);
    expect(read(`${line(2000, 'late')}\n${line(1000, 'early')}`)).toMatchObject(expected);
  });

  test('gives it beside the findings, and counts one that is malformed', () => {
    expect(read([logLine(), line(1000, 'sound'), line(2000, 5)].join('\n'))).toMatchObject({
      findings: [finding()],
      pending: pending('sound'),
      dropped: { 'unreadable log lines': 1 },
    });
  });
});

describe('a refusal', () => {
  const edited = (changes) => JSON.stringify({ ...saved, ...changes });

  test.each([
    ['nothing', ' \r\n', 'is empty'],
    ['another kind of JSON', '{"name":"app","version":"1.0.0"}', 'is not a futurelock report'],
    ['a source map', '{"version":3,"sources":[]}', 'is not a futurelock report'],
    ["another tool's findings", '{"findings":[{"rule":"x"}]}', 'is not a futurelock report'],
    ['null', 'null', 'is not a futurelock report'],
    ['a picture', Buffer.from('89504e470d0a1a0a0000', 'hex'), 'is not a futurelock report'],
    ['a newer version', edited({ version: 2 }), 'is a version 2 report, and this futurelock reads version 1. Upgrade'],
    [
      'a wrong field',
      edited({ findings: [finding({ waiters: 3 })] }),
      'findings[0].waiters should be a list, but is 3',
    ],
    ['a loose edge', edited({ graph: { ...saved.graph, nodes: [] } }), 'refers to a node that is not there'],
    ['a legacy code page', Buffer.from(JSON.stringify(report({ name: 'é' })), 'latin1'), 'neither UTF-8 nor UTF-16'],
    ['UTF-16 with no mark', utf16(file), 'UTF-16 with a byte-order mark'],
    ['a missing field', edited({ takenAt: undefined }), 'report.takenAt is missing'],
    ['deep nesting', edited({ extra: 0 }).replace(/0}$/, `${'['.repeat(1e4)}${']'.repeat(1e4)}}`), 'nested more than'],
    ['a log line that was cut', logLine().slice(0, 400), 'cut short'],
  ])('names the cause, given %s', (_what, input, cause) => {
    expect(refusalOf(input)).toContain(cause);
  });

  test('meets a report that is cut short anywhere', () => {
    for (const whole of [JSON.stringify(saved), file]) {
      for (let end = whole.indexOf('4242'); end < whole.length; end++) {
        expect(refusalOf(whole.slice(0, end)), `at ${end}`).toContain('cut short');
      }
    }
  });

  test('never quotes the input', () => {
    for (const input of [
      'TOKEN=hunter2',
      '{"token":"hunter2',
      edited({ pid: 'hunter2' }),
      edited({ version: 'hunter2' }),
      edited({ dropped: { hunter2: 'x' } }),
    ]) {
      expect(refusalOf(input)).not.toMatch(/hunter2|accepted/);
    }
  });

  test('comes as soon as an endless input passes the limit', async () => {
    const megabyte = Buffer.alloc(2 ** 20);
    let given = 0;
    async function* endless() {
      for (;;) yield (given++, megabyte);
    }
    await expect(readReport(endless(), 'The file')).rejects.toThrow('larger than the limit of 64 MB');
    expect(given).toBe(65);
  });
});
