/** Decides when to look at a command's processes, and when to speak for them. A failure here never reaches the command. */
import { existsSync, readdirSync } from 'node:fs';
import { duration } from '../../core/quantities.js';
import { PATIENCE } from '../../diagnose/ages.js';
import { type Motion, motionOf } from '../../diagnose/rules/process-tree.js';
import { emptyReport, type Report } from '../../report/report.js';
import { writeReport } from '../../watchdog/output/report-file.js';
import { Stderr } from '../../watchdog/output/stderr.js';
import type { Settings } from '../../watchdog/settings.js';
import type { ProcessTree } from './tree.js';

export interface Subject {
  settings: Settings;
  /** Where the processes keep their reports. */
  folder: string;
  /** The name of the script, if the command is one. */
  script: string | undefined;
  timeoutMs: number | undefined;
}

const SAMPLE_MS = { least: 50, most: 1000 };
const BACK_OFF = 3;

/** It is loaded only for a command that has stood still. */
const loadLook = (): Promise<typeof import('./look.js')> => import('./look.js');

export class Observer {
  readonly #tree: ProcessTree;
  readonly #subject: Subject;
  readonly #stderr = new Stderr();
  readonly #told = new Set<string>();
  readonly #timer: NodeJS.Timeout | undefined;
  /** Looks and reports take turns. */
  #turn: Promise<void> = Promise.resolve();
  #isSampling = false;
  #stillSince: number | undefined;
  #lookAfterMs = 0;
  /** The last look since the tree moved. It is kept for Ctrl-C, which ends the processes before we could look. */
  #seen: { report: Report; lines: string[] } | undefined;
  /** The report of a time-out or of a signal. */
  #last: Report | undefined;

  constructor(tree: ProcessTree, subject: Subject) {
    this.#tree = tree;
    this.#subject = subject;
    const { threshold, disabled } = subject.settings;
    // An earlier run's report would pass for this one's.
    if (!subject.script) this.#keep(emptyReport(tree.root));
    if (disabled || process.platform !== 'linux') return;
    const gap = Math.min(Math.max(threshold / 4, SAMPLE_MS.least), SAMPLE_MS.most);
    this.#timer = setInterval(() => {
      if (this.#isSampling) return;
      this.#isSampling = true;
      void this.#inTurn(() => this.#sample()).then(() => (this.#isSampling = false));
    }, gap);
  }

  get hasConcluded(): boolean {
    return this.#last !== undefined;
  }

  onTimeout(): Promise<void> {
    clearInterval(this.#timer);
    return this.#inTurn(async () => {
      this.#tree.sample(this.#subject.settings.threshold);
      const subject = this.#subject.script ? 'script' : 'command';
      const summary = `The ${subject} is still running after ${duration(this.#subject.timeoutMs!)}, so it is being ended.`;
      await this.#conclude({ ...(await this.#look()), summary });
    });
  }

  onSignal(signal: NodeJS.Signals): Promise<void> {
    // The latest sample may show what this very signal did to the processes.
    const wasStill = this.#motion(0) !== 'moving' || this.#motion(1) !== 'moving';
    if ((signal !== 'SIGINT' && signal !== 'SIGTERM') || !wasStill) return Promise.resolve();
    return this.#inTurn(async () => {
      if (this.#last) return;
      const isIntact = (): boolean => this.#tree.skip() && this.#motion(0) !== 'moving';
      const fresh = isIntact() ? await this.#look() : undefined;
      const report = fresh && isIntact() ? fresh : this.#seen?.report;
      if (report) await this.#conclude({ ...report, summary: `${signal} came while the command was standing still.` });
    });
  }

  /** Tells what the processes found before they ended. */
  async finish({ hasFailed }: { hasFailed: boolean }): Promise<void> {
    clearInterval(this.#timer);
    await this.#inTurn(async () => {
      // A script has written the file again on its way out.
      if (this.#last) return this.#keep(this.#last);
      const { folder } = this.#subject;
      if (!existsSync(folder) || readdirSync(folder).length === 0) return;
      const report = (await loadLook()).lastWords(this.#tree, this.#subject, hasFailed);
      if (report.findings.length === 0) return;
      this.#keep(report);
      (await loadLook()).log(report, this.#stderr);
    });
    this.#stderr.finish();
  }

  warn(message: string): void {
    this.#stderr.write(`futurelock: ${message}\n`);
  }

  #motion(samplesAgo: number): Motion {
    return motionOf(this.#tree.history.slice(samplesAgo), this.#subject.settings.threshold);
  }

  /**
   * A look costs far more than a sample, so the looks of one spell come ever more rarely. Under a time-out they serve only
   * a signal that may never come, so a later spell must outlast the earlier ones to get any.
   */
  async #sample(): Promise<void> {
    const { settings, timeoutMs } = this.#subject;
    this.#tree.sample(settings.threshold * (PATIENCE + 1));
    const motion = this.#motion(0);
    if (motion === 'moving') {
      if (this.#motion(1) !== 'moving') return;
      this.#seen = this.#stillSince = undefined;
      if (!timeoutMs) this.#lookAfterMs = 0;
      return;
    }
    this.#stillSince ??= performance.now();
    if (performance.now() - this.#stillSince < this.#lookAfterMs) return;
    const report = await this.#look();
    if (!this.#tree.skip()) return;
    const before = this.#seen;
    const lines = (await loadLook()).linesOf(report);
    this.#seen = { report, lines };
    const stillMs = performance.now() - this.#stillSince;
    this.#lookAfterMs = timeoutMs
      ? (stillMs + settings.threshold) * BACK_OFF
      : stillMs + Math.max(settings.threshold / 2, this.#lookAfterMs);

    const isSame = lines.join('\0') === before?.lines.join('\0');
    if (timeoutMs || motion !== 'still' || !isSame || lines.every((line) => this.#told.has(line))) return;
    for (const line of lines) this.#told.add(line);
    const told = { ...report, summary: `The command has stood still for over ${duration(settings.threshold)}.` };
    this.#keep(told);
    (await loadLook()).log(told, this.#stderr);
  }

  async #look(): Promise<Report> {
    return (await loadLook()).lookAt(this.#tree, this.#subject);
  }

  async #conclude(report: Report): Promise<void> {
    this.#keep((this.#last = report));
    this.#stderr.write((await loadLook()).conclusion(report));
  }

  #keep(report: Report): void {
    const { report: path } = this.#subject.settings;
    try {
      if (path) writeReport(path, report);
    } catch (error) {
      this.warn(`The report file could not be written: ${(error as Error).message}`);
    }
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    return (this.#turn = this.#turn.then(work).catch((error: Error) => {
      clearInterval(this.#timer);
      this.warn(`The command's processes could not be examined: ${error.message}`);
    }));
  }
}
