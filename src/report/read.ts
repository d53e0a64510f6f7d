/** Reads a report as people hand it over. A refusal never quotes the input, which may be some other, secret file. */
import { isUtf8 } from 'node:buffer';
import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js';
import { FuturelockError } from '../core/errors.js';
import {
  embeddedObject,
  entriesByLine,
  entriesIn,
  type LogEntry,
  mentionsEntry,
  parseJson,
  reportOfLog,
} from './read-log.js';
import { unwrapped } from './read-wrapped.js';
import { REPORT_VERSION, type Report } from './report.js';
import { isRecord, shapeProblem } from './shape.js';

const MAX_MEGABYTES = 64;
const EXPECTED =
  'Give it the file that the "report" setting writes, the output of "futurelock dump --format json", or JSON log lines with a finding, as UTF-8 or as UTF-16 with a byte-order mark.';

/** `source` names the input in errors. Stops reading as soon as the input is too large. */
export async function readReport(input: AsyncIterable<Uint8Array>, source: string): Promise<Report> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of input) {
    size += chunk.length;
    if (size > MAX_MEGABYTES * 2 ** 20) {
      throw refusal(
        `${source} is larger than the limit of ${MAX_MEGABYTES} MB. If it is a log, pick out the findings first: grep fingerprint LOG | futurelock show`,
      );
    }
    chunks.push(chunk);
  }
  return parseReport(Buffer.concat(chunks), source);
}

export function parseReport(bytes: Buffer, source: string): Report {
  const report = parseText(legacyHookDecode(bytes).trim(), source);
  // Stray bytes elsewhere in a log do no harm.
  if (!isUtf8(bytes) && JSON.stringify(report).includes('\ufffd')) {
    throw refusal(`${source} is neither UTF-8 nor UTF-16, so names in it would be garbled. Save it again as UTF-8.`);
  }
  return report;
}

function parseText(text: string, source: string): Report {
  if (text === '') throw refusal(`${source} is empty. ${EXPECTED}`);
  const foreign = refusal(`${source} is not a futurelock report, and holds no finding. ${EXPECTED}`);
  const joined = text.replace(/[\r\n]+ */g, '');
  // Parsing a large file of some other kind would take seconds.
  if (!mentionsReport(joined) && !mentionsEntry(joined)) {
    throw /(^|[,;\t])"?[\w.@]*finding\.fingerprint"?([,;\t]|$)/m.test(text) ? flattened(source) : foreign;
  }

  const whole = parseJson(text);
  // A banner, such as npm's, may come before a report.
  const value =
    whole ?? embeddedObject(text) ?? embeddedObject(unwrapped(text.split(/\r?\n/)).find(mentionsReport) ?? '');
  if (isReport(value)) return checked(value, source);

  const lines = whole === undefined ? entriesByLine(text) : [];
  const entries = lines.flat();
  const damaged = lines.filter(({ length }) => length === 0).length;
  // A pretty-printer spreads one entry over many lines.
  const report = entries.length > 0 ? fromLog(entries, damaged, source) : fromLog(entriesIn(value), 0, source);
  if (report) return report;
  if (whole !== undefined) throw foreign;
  if (seemsWrapped(text)) {
    throw refusal(
      `${source} has had its long lines wrapped, as by a terminal or a mail program, and they cannot be rejoined exactly. Redirect the log to a file, and give it that.`,
    );
  }
  throw refusal(
    `${source} is cut short or damaged: its JSON does not parse. Copy the whole file, or the whole log line, again.`,
  );
}

function mentionsReport(text: string): boolean {
  return /^\{\s*"version":\s*\d+,\s*"pid"|"findings":/.test(text);
}

function isReport(value: unknown): value is Record<string, unknown> {
  return isRecord(value) && 'findings' in value && ('version' in value || 'graph' in value);
}

/** Its JSON would parse, but for the line breaks. */
function seemsWrapped(text: string): boolean {
  const records = text
    .split(/[\r\n]+(?=.{0,200}?\{"(?:level|version)":)/)
    .map((record) => record.replace(/[\r\n]+\s*/g, ''));
  return records.map(embeddedObject).some((value) => isReport(value) || entriesIn(value).length > 0);
}

function flattened(source: string): FuturelockError {
  return refusal(
    `${source} has each field of a finding in a column of its own. Export the log again with the whole message in one column, or as JSON.`,
  );
}

function checked(value: Record<string, unknown>, source: string): Report {
  const { version } = value;
  if (typeof version === 'number' && version > REPORT_VERSION) {
    throw refusal(
      `${source} is a version ${version} report, and this futurelock reads version ${REPORT_VERSION}. Upgrade futurelock to read it.`,
    );
  }
  const problem =
    version === REPORT_VERSION ? shapeProblem('report', value) : `its version is not the number ${REPORT_VERSION}`;
  if (problem) throw malformed(source, problem);
  return value as unknown as Report;
}

function fromLog(entries: LogEntry[], damagedLines: number, source: string): Report | undefined {
  const report = reportOfLog(entries, damagedLines);
  const problem = !report && entries[0]?.finding !== undefined && shapeProblem('finding', entries[0].finding);
  if (problem) throw malformed(source, problem);
  return report;
}

function malformed(source: string, problem: string): FuturelockError {
  return refusal(`${source} is not as futurelock writes it: ${problem}. Use an unedited copy.`);
}

function refusal(message: string): FuturelockError {
  return new FuturelockError('ERR_FUTURELOCK_BAD_REPORT', message);
}
