import { createReadStream } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { FuturelockError } from '../core/errors.js';
import { FORMATS, render, type Format } from '../report/render/index.js';
import { printable, quoted } from '../report/render/phrases.js';
import type { Report } from '../report/report.js';
import { parseFlags, USAGE_CODE, usageError } from './usage.js';

const USAGE = `Usage: futurelock show [REPORT | -] [--format ${FORMATS.join('|')}] [--graph]`;
const HELP = `${USAGE}

Renders a saved report, or the findings in JSON log lines. With - or a pipe, it reads standard input.

  --format  what to write to standard output; text by default
  --graph   add the dependency graph to the text
`;
const FLAGS = {
  format: { type: 'string' },
  graph: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
} as const;

export async function show(args: string[]): Promise<void> {
  const { values, positionals } = parseFlags(args, FLAGS, USAGE);
  if (values.help) return write(HELP);
  const format = parseFormat(values.format);
  if (positionals.length > 1) throw usageError(`show takes one report, but was given ${positionals.length}.`, USAGE);
  if (positionals.length === 0 && process.stdin.isTTY)
    throw usageError('show needs a report: name a file, or pipe one in.', USAGE);
  await printReport(await read(positionals[0] ?? '-'), format, values.graph);
}

/** The value of a `--format` flag. */
export function parseFormat(value = 'text'): Format {
  const format = FORMATS.find((known) => known === value.toLowerCase());
  if (format) return format;
  throw new FuturelockError(USAGE_CODE, `--format must be one of ${FORMATS.join(', ')}, but is ${quoted(value)}.`);
}

/** Writes to standard output, coloured and wrapped if that is a terminal. */
export async function printReport(report: Report, format: Format, graph = false): Promise<void> {
  const { stdout } = process;
  const terminal = stdout.isTTY ? { color: stdout.hasColors(), columns: stdout.columns, source: true } : {};
  await write(await render(report, format, { graph, ...terminal }));
}

async function read(path: string): Promise<Report> {
  const source = path === '-' ? 'Standard input' : `"${printable(path)}"`;
  // Its parsers are slow to load, and the other commands need only the rest of this file.
  const { readReport } = await import('../report/read.js');
  try {
    return await readReport(path === '-' ? process.stdin : createReadStream(path), source);
  } catch (error) {
    if (!(error as NodeJS.ErrnoException).syscall) throw error;
    const message = `${source} cannot be read: ${reason(error as Error)}. Name a report file or a log that you may read.`;
    throw new FuturelockError('ERR_FUTURELOCK_BAD_REPORT', message, { cause: error });
  }
}

function write(text: string): Promise<void> {
  return new Promise((resolve, reject) => {
    // The callback hears of a failure too, but the event would crash the process.
    if (process.stdout.listenerCount('error') === 0) process.stdout.once('error', () => {});
    process.stdout.write(text, (error?: NodeJS.ErrnoException | null) => {
      // A reader such as `head` may leave early.
      if (!error || error.code === 'EPIPE') return resolve();
      const message = `Standard output cannot be written: ${reason(error)}. Redirect it somewhere else.`;
      reject(new FuturelockError('ERR_FUTURELOCK_OUTPUT', message, { cause: error }));
    });
  });
}

function reason({ code, errno = 0 }: NodeJS.ErrnoException): string {
  return code === 'EISDIR' ? 'it is a folder' : (getSystemErrorMap().get(errno)?.[1] ?? String(code));
}
