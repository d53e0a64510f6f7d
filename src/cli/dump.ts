import { FORMATS } from '../report/render/index.js';
import { printable, quoted } from '../report/render/phrases.js';
import { type Listing, listWatched, requestReport } from '../watchdog/dump/client.js';
import { parseFormat, printReport } from './show.js';
import { parseFlags, usageError } from './usage.js';

const USAGE = `Usage: futurelock dump [PID] [--format ${FORMATS.join('|')}]`;
const HELP = `${USAGE}

Prints the findings and the whole graph of a process that runs under futurelock/register.
With no PID, lists your watched processes, as text or as JSON.

  --format  what to write to standard output; text by default`;

const FLAGS = { format: { type: 'string' }, help: { type: 'boolean', short: 'h' } } as const;
const MAX_PID = 2 ** 31 - 1;

export async function dump(args: string[]): Promise<void> {
  const { values, positionals } = parseFlags(args, FLAGS, USAGE);
  if (values.help) return console.log(HELP);
  const format = parseFormat(values.format);
  const [pid] = positionals;
  if (positionals.length > 1) throw usageError(`dump takes one PID, but was given ${positionals.length}.`, USAGE);
  if (pid !== undefined) return printReport(await requestReport(parsePid(pid)), format, true);
  if (format !== 'text' && format !== 'json') throw usageError(`--format ${format} needs a PID.`, USAGE);
  const listings = await listWatched();
  console.log(format === 'json' ? JSON.stringify(listings, null, 2) : tableOf(listings));
}

function parsePid(text: string): number {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MAX_PID) return Number(text);
  throw usageError(`${quoted(text)} is not a PID. To render a file, use \`futurelock show\`.`, USAGE);
}

function tableOf(listings: Listing[]): string {
  if (listings.length === 0) {
    return 'No process of this user is watched. Start one with `node --import futurelock/register`.';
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
