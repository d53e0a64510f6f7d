import { createRequire } from 'node:module';
import { hostname } from 'node:os';
import { threadId } from 'node:worker_threads';
import type { pino as Pino, Logger as PinoLogger } from 'pino';
import type { Notice } from '../../monitor/lookout.js';
import { renderNotice } from '../../report/render/pending.js';
import { printable, type RenderOptions } from '../../report/render/phrases.js';
import { renderFinding } from '../../report/render/text.js';
import type { Logger } from '../settings.js';
import { fitted } from './fit.js';
import type { Announcement } from './repeats.js';
import { statStderr, Stderr, withoutOpeningStderr } from './stderr.js';

const NAME = 'futurelock';
const THREAD = threadId === 0 ? {} : { threadId };

/** Our own log on stderr: readable text on a terminal, pino's JSON lines otherwise. */
export class Log {
  readonly #stderr = new Stderr((lost) => this.warn(`stderr was not being read, so ${lost} log lines were dropped.`));
  readonly #fields: object;
  readonly #columns: number | undefined;
  #logger: Logger | undefined;

  /** The watchdog's thread speaks for the main one, so it gives no `fields`, and cannot see the terminal. */
  constructor(fields: object = THREAD, columns?: number) {
    this.#columns = columns;
    this.#fields = fields;
  }

  get dropped(): number {
    return this.#stderr.dropped;
  }

  announce(announcement: Announcement): void {
    if (!isTerminal()) return announceTo(this.#json(), announcement);
    const { event, finding } = announcement;
    const text =
      event === 'cleared' || event === 'updated'
        ? `${NAME}: ${event}: ${printable(finding.summary)}`
        : `\n${renderFinding(finding, screenOptions(this.#columns))}\n`;
    this.#stderr.write(`${text}\n`);
  }

  notice(notice: Notice): void {
    if (!isTerminal()) return noticeTo(this.#json(), notice);
    const { summary, pending, unseen = [], advice = [] } = notice;
    const text = renderNotice(`${NAME}: ${summary}`, pending, unseen.concat(advice), screenOptions(this.#columns));
    this.#stderr.write(`\n${text}\n\n`);
  }

  warn(message: string): void {
    if (isTerminal()) this.#stderr.write(`${NAME}: ${printable(message)}\n`);
    else warnTo(this.#json(), message);
  }

  finish(mustEnd?: boolean): void {
    this.#stderr.finish(mustEnd);
  }

  #json(): Logger {
    return (this.#logger ??= createLogger(this.#stderr, { pid: process.pid, hostname: hostname(), ...this.#fields }));
  }
}

/** node:tty brings node:net with it, which a service that logs to a pipe or a file need not wait for. */
export function isTerminal(): boolean {
  try {
    return statStderr().isCharacterDevice() && process.getBuiltinModule('node:tty').isatty(2);
  } catch {
    return false;
  }
}

export function screenOptions(columns = terminalColumns()): RenderOptions {
  return { color: !process.env.NO_COLOR && process.env.TERM !== 'dumb', columns, source: true };
}

export function terminalColumns(): number | undefined {
  return isTerminal() ? process.stderr.columns : undefined;
}

export function announceTo(logger: Logger, announcement: Announcement): void {
  const { event, finding } = announcement;
  const level =
    event === 'cleared' || event === 'updated' ? 'info' : finding.confidence === 'confirmed' ? 'error' : 'warn';
  write(logger, level, announcement, finding.summary);
}

export function noticeTo(logger: Logger, { summary, ...fields }: Notice): void {
  write(logger, 'info', { event: 'pending', ...fields }, summary);
}

export function warnTo(logger: Logger, message: string): void {
  write(logger, 'warn', { event: 'warning' }, message);
}

function write(logger: Logger, level: keyof Logger, fields: object, message: string): void {
  // pino would write both names, and of two equal keys a collector keeps either, or refuses the line.
  const isNamed = (logger as Partial<Pick<PinoLogger, 'bindings'>>).bindings?.().name !== undefined;
  const { message: fittedMessage, ...fittedFields } = fitted({ ...fields, message });
  logger[level]({ [isNamed ? 'component' : 'name']: NAME, ...fittedFields }, fittedMessage);
}

/** pino is loaded only now that there is something to say, and synchronously, since the process may be exiting. */
function createLogger(destination: Stderr, base: object): Logger {
  try {
    const pino = withoutOpeningStderr(() => createRequire(import.meta.url)('pino')) as typeof Pino;
    return pino({ base }, destination);
  } catch {
    // A bundle may have no node_modules beside it. The lines are the same.
    const at = (level: number) => (fields: object, msg: string) =>
      destination.write(`${JSON.stringify({ level, time: Date.now(), ...base, ...fields, msg })}\n`);
    return { info: at(30), warn: at(40), error: at(50) };
  }
}
