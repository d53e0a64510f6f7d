import { channel } from 'node:diagnostics_channel';
import { warnOnce } from '../core/faults.js';
import type { Notice } from '../monitor/lookout.js';
import type { Hooks, Logger } from './settings.js';
import { announceTo, Log, noticeTo, warnTo } from './output/log.js';
import type { Announcement } from './output/repeats.js';

const findings = channel('futurelock:finding');

/** Whoever in the app listens to findings. Nothing that they do reaches the watchdog. */
export class AppListeners {
  readonly log = new Log();
  #logger: Logger | undefined;
  #callbacks = new Set<NonNullable<Hooks['onFinding']>>();

  get hasLogger(): boolean {
    return this.#logger !== undefined;
  }

  /** The last logger is used, and every callback. */
  listen(hooks: readonly Hooks[]): void {
    this.#logger = hooks.findLast(({ logger }) => logger)?.logger;
    this.#callbacks = new Set(hooks.flatMap(({ onFinding }) => onFinding ?? []));
  }

  announce(original: Announcement): void {
    // A copy, so that no listener can change the ledger.
    const announcement = structuredClone(original);
    const { finding, event } = announcement;
    this.#toLogger(
      (logger) => announceTo(logger, announcement),
      () => this.log.announce(original),
    );
    if (event === 'updated') return;
    for (const callback of this.#callbacks) {
      const warn = (error: unknown): void => warnOnce('The onFinding callback failed', error);
      try {
        const result = callback(finding, event);
        if (result instanceof Promise) result.catch(warn);
      } catch (error) {
        warn(error);
      }
    }
    findings.publish({ event, finding });
  }

  notice(notice: Notice): void {
    const toStderr = (): void => this.log.notice(notice);
    if (this.#logger) this.#toLogger((logger) => noticeTo(logger, notice), toStderr);
    else toStderr();
  }

  warn(message: string): void {
    const toStderr = (): void => this.log.warn(message);
    if (this.#logger) this.#toLogger((logger) => warnTo(logger, message), toStderr);
    else toStderr();
  }

  #toLogger(write: (logger: Logger) => void, fallback: () => void): void {
    try {
      if (this.#logger) write(this.#logger);
    } catch (error) {
      fallback();
      warnOnce('The logger failed, so stderr is used', error);
    }
  }
}
