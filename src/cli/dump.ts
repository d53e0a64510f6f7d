import { setFlagsFromString } from 'node:v8';
import type { FuturelockError } from '../core/errors.js';
import { duration } from '../core/quantities.js';
import { FORMATS } from '../report/render/index.js';
import { printable, quoted } from '../report/render/phrases.js';
import type { Report } from '../report/report.js';
import { type Listing, listWatched, NOT_WATCHED, requestReport } from '../watchdog/dump/client.js';
import { parseSetting } from '../watchdog/settings.js';
import type { AttachOptions } from './attach/index.js';
import { type Address, isLoopback, parseHostPort } from './attach/ports.js';
import { askFamily, printFamily } from './family.js';
import { reportOfProcess } from './outside.js';
import { Progress } from './progress.js';
import { parseFormat } from './show.js';
import { parseFlags, usageError } from './usage.js';

const USAGE = `Usage: futurelock dump [PID] [--attach [ADDRESS]] [--deep] [--trace TIME] [--format ${FORMATS.join('|')}]`;
const HELP = `${USAGE}

Prints what a live Node process is waiting for, and its findings if it is watched. It includes the Node processes below it.
On Linux it reads the process's memory, so it needs no preload, and the process does not pause.
With no PID, lists your watched processes, as text or as JSON.

  --attach          open the process's inspector on loopback for a moment: for a busy loop's line, or if it may not be read
  --attach ADDRESS  use an inspector that you have opened, such as 127.0.0.1:9229; the PID may be left out
  --allow-exposed   attach even if the inspector would listen on an address that is not loopback
  --deep            where memory cannot be read, collect await stacks even if that is a long pause
  --trace TIME      have a watched process record everything for that long, and then answer: 30s, 2m
  --format          what to write to standard output; text by default`;

const FLAGS = {
  attach: { type: 'boolean' },
  'allow-exposed': { type: 'boolean' },
  deep: { type: 'boolean' },
  trace: { type: 'string' },
  format: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
} as const;
const MAX_PID = 2 ** 31 - 1;
const MAX_PORT = 65_535;
const MAX_TRACE_MS = 60 * 60_000;

interface Question extends AttachOptions {
  pid?: number;
  attach: boolean;
  address?: Address;
  traceMs?: number;
}

export async function dump(args: string[]): Promise<void> {
  const { rest, address } = takeAddress(args);
  const { values, positionals } = parseFlags(rest, FLAGS, USAGE);
  if (values.help) return console.log(HELP);
  const format = parseFormat(values.format);
  if (positionals.length > 1) throw usageError(`dump takes one PID, but was given ${positionals.length}.`, USAGE);
  const { attach = false, deep = false, 'allow-exposed': allowExposed = false } = values;
  if (allowExposed && !attach) throw usageError('--allow-exposed needs --attach.', USAGE);
  const pid = positionals[0] === undefined ? undefined : parsePid(positionals[0]);

  if (pid === undefined && !address) {
    const flag = (['attach', 'deep', 'trace'] as const).find((name) => values[name] !== undefined);
    if (flag) throw usageError(`--${flag} needs a PID.`, USAGE);
    if (format !== 'text' && format !== 'json') throw usageError(`--format ${format} needs a PID.`, USAGE);
    const listings = await listWatched();
    return console.log(format === 'json' ? JSON.stringify(listings, null, 2) : tableOf(listings));
  }

  // A read makes much brief garbage, for which V8 would otherwise take another 50 MB.
  setFlagsFromString('--semi-space-growth-factor=1');
  const progress = new Progress();
  const question = { pid, attach, address, allowExposed, deep, traceMs: parseTrace(values.trace), progress };
  const family = await askFamily(pid, ask(question), question).finally(() => progress.clear());
  await printFamily(family, format);
}

async function ask(question: Question): Promise<Report> {
  const { pid, attach, address, traceMs, progress } = question;
  try {
    progress.show(traceMs ? `Tracing process ${pid} for ${duration(traceMs)}` : 'Reading');
    if (pid !== undefined) return await (attach ? requestReport : reportOfProcess)(pid, question);
  } catch (error) {
    const { code } = error as FuturelockError;
    // With an address, the PID may be another user's, or be from another container.
    const isElsewhere = address && /_(NO|FOREIGN)_PROCESS$/.test(code);
    if (!(attach || traceMs) || (code !== NOT_WATCHED && !isElsewhere)) throw error;
  }
  if (traceMs)
    throw usageError('--trace needs a watched process, since it records as the program runs. Leave it out.', USAGE);
  const { attachToAddress, attachToProcess } = await import('./attach/index.js');
  return address ? attachToAddress(address, pid, question) : attachToProcess(pid!, question);
}

/** `--attach` may have a value, which `parseArgs` cannot express. A bare number after it is the PID. */
function takeAddress(args: string[]): { rest: string[]; address?: Address } {
  const joined = args.findIndex((arg) => arg.startsWith('--attach='));
  if (joined >= 0) {
    return { rest: args.with(joined, '--attach'), address: parseAddress(args[joined]!.slice('--attach='.length)) };
  }
  const next = args.indexOf('--attach') + 1;
  if (next === 0 || !/^[^-].*:/.test(args[next] ?? '')) return { rest: args };
  return { rest: args.toSpliced(next, 1), address: parseAddress(args[next]!) };
}

function parseAddress(text: string): Address {
  const { host = '127.0.0.1', port = 0 } = parseHostPort(text.replace(/^(?:ws|http):\/\/([^/]*).*/, '$1'));
  if (port < 1 || port > MAX_PORT) {
    throw usageError(`--attach takes an address such as 127.0.0.1:9229, but was given ${quoted(text)}.`, USAGE);
  }
  if (isLoopback(host)) return { host, port };
  throw usageError(
    `${quoted(host)} is not a loopback address. Forward the inspector's port to 127.0.0.1, as with \`ssh -L\`.`,
    USAGE,
  );
}

function parseTrace(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const ms = parseSetting('threshold', text, '--trace').threshold!;
  if (ms > MAX_TRACE_MS) throw usageError(`--trace can be at most 1h, but is ${quoted(text)}.`, USAGE);
  return Math.ceil(ms);
}

function parsePid(text: string): number {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MAX_PID) return Number(text);
  throw usageError(`${quoted(text)} is not a PID. To render a file, use \`futurelock show\`.`, USAGE);
}

function tableOf(listings: Listing[]): string {
  if (listings.length === 0) {
    return 'No process of this user is watched. Start one with `node --require futurelock/register`.';
  }
  const row = (pid: unknown, findings: unknown, script: string): string =>
    `${String(pid).padEnd(9)}${String(findings).padEnd(10)}${printable(script)}`;
  const rows = listings.map((listing) =>
    'problem' in listing
      ? row(listing.pid, '?', `(${listing.problem})`)
      : row(listing.pid, listing.openFindings, listing.script),
  );
  return [row('PID', 'FINDINGS', 'SCRIPT'), ...rows].join('\n');
}
