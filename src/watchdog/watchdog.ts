import { executionAsyncResource } from 'node:async_hooks';
import { isMainThread, threadId } from 'node:worker_threads';
import { contained, warnOnce } from '../core/faults.js';
import { clearInterval, clearTimeout, setInterval, setTimeout } from '../core/timers.js';
import type { Finding } from '../diagnose/finding.js';
import { isCutShort } from '../diagnose/index.js';
import { LAST_WORDS, Lookout, type Notice, snapshotSoon } from '../monitor/lookout.js';
import { blockingCalls } from '../record/handles.js';
import { keepRecordingLines } from '../record/watching.js';
import type { Report } from '../report/report.js';
import type { Snapshot } from '../snapshot/graph.js';
import { catchUpWithAwaits } from '../snapshot/record/waits.js';
import { takeSnapshot } from '../snapshot/take.js';
import type { AppListeners } from './app-listeners.js';
import {
  bequeathSettings,
  inheritedSettings,
  tellMainThread,
  tellOfExit,
  ThreadInbox,
  type ThreadNews,
} from './app-threads.js';
import { removeSocket, socketFolders } from './dump/address.js';
import { pendingFor } from './dump/answer.js';
import { type DumpRequest, serveDumps } from './dump/server.js';
import { watchForDrain, watchForShutdown } from './ending.js';
import { type Config, type DumpAnswer, Examiner, type PendingPart, type Update, type Verdict } from './examiner.js';
import { HANG_EXIT_CODE, tickOf } from './settings.js';
import { installProbe, THREAD_FILE, ThreadHandle } from './thread/handle.js';

const LATE_START_MS = 1000;
/** A heap of 4 GB takes about this long to read. */
const LAST_WORDS_MS = 10_000;

/**
 * The watched thread's side. On the main thread it starts the watchdog's thread and mirrors its history; it examines
 * by itself when the event loop runs dry, and on a timer wherever there is no such thread.
 */
export class Watchdog {
  readonly #appListeners: AppListeners;
  readonly #onVerdict: (verdict: Verdict) => void;
  readonly #examiner: Examiner;
  readonly #withoutBlockedLoopAlarm = <T>(work: () => T): T =>
    this.#thread ? this.#thread.withoutBlockedLoopAlarm(work) : work();
  readonly #lookout = new Lookout({
    settings: () => this.#examiner.config,
    openFindings: () => this.#examiner.openFindings,
    withoutBlockedLoopAlarm: this.#withoutBlockedLoopAlarm,
    onSnapshot: (snapshot) => guarded(() => this.#examine(snapshot)),
    onNotice: (notice) => this.#notice(notice),
    onPending: (part) => this.#keepPending(part),
  });
  readonly #undo: (() => void)[] = [];
  /** In one of the app's worker threads, when the main thread is watched too, and keeps the report. */
  readonly #reportsToMain = inheritedSettings() !== undefined;
  readonly #inbox: ThreadInbox | undefined;
  #thread: ThreadHandle | undefined;
  #timer: NodeJS.Timeout | undefined;
  #lateStart: NodeJS.Timeout | undefined;
  #sentRevision = 0;
  /** The last examination found an entry stuck, and its HangError may be what ends the process. */
  #justRejected = false;
  /** An entry has been rejected as stuck. Its function is still waiting, although its caller has gone on. */
  #hasRejected = false;
  #state: 'watching' | 'hung' | 'ended' = 'watching';

  constructor(config: Config, appListeners: AppListeners, onVerdict: (verdict: Verdict) => void) {
    this.#appListeners = appListeners;
    this.#onVerdict = onVerdict;
    this.#examiner = new Examiner(config, appListeners.log, warnOnce, threadId);
    this.#undo.push(
      watchForDrain({
        onDry: () => guarded(catchUpWithAwaits),
        onStuckEntries: () => guarded(() => this.#examineDrained()),
        onExit: (drained, codeIsTheApps) => guarded(() => this.#finish(drained, codeIsTheApps)),
      }),
    );
    if (isMainThread) this.#undo.push(watchForShutdown((signal) => this.#lookout.noteShutdown(signal)));
    if (isMainThread) this.#inbox = new ThreadInbox((news) => guarded(() => this.#hearFromThread(news)));
    if (!isMainThread || !THREAD_FILE) this.#watchFromHere();
    else if (!config.startsLate) this.#startThread();
    else this.#lateStart = setTimeout(() => this.#startThread(), Math.min(config.threshold / 2, LATE_START_MS)).unref();
    this.configure(config);
    keepTickShape();
  }

  /** No finding that counts as a hang is open, here or in a running worker thread. */
  get healthy(): boolean {
    return !this.#examiner.isHung(this.#inbox?.running);
  }

  get openFindings(): Finding[] {
    return this.#examiner.openFindingsWith(this.#inbox?.running);
  }

  configure(config: Config): void {
    this.#examiner.config = this.#reportsToMain ? { ...config, report: undefined, exit: exitInThread(config) } : config;
    if (isMainThread) bequeathSettings(config);
    this.#thread?.send({ type: 'configure', config });
    if (this.#lateStart && !config.startsLate) this.#startThread();
    if (this.#timer) this.#startTimer();
    keepRecordingLines(config.trace === 'all');
  }

  dump(): Promise<Report> {
    return keptAlive(this.#report({}, new AbortController().signal));
  }

  writeReport(): void {
    this.#examiner.writeReport();
  }

  stop(): void {
    this.#state = 'ended';
    this.#thread?.takeOver();
    this.#thread?.stop();
    this.#inbox?.close();
    clearInterval(this.#timer);
    clearTimeout(this.#lateStart);
    keepRecordingLines(false);
    for (const undo of this.#undo) undo();
    if (isMainThread) bequeathSettings(undefined);
    removeOwnSocket();
  }

  get #openCount(): number {
    return this.#examiner.openFindings.length;
  }

  #startThread(): void {
    clearTimeout(this.#lateStart);
    this.#lateStart = undefined;
    const onDeath = (error: unknown): void => {
      this.#thread = undefined;
      warnOnce("The watchdog's thread has stopped, so a blocked event loop will go unreported", error);
      guarded(() => this.#watchFromHere());
    };
    try {
      const { config, history } = this.#examiner;
      installProbe(() => this.#exitNow());
      this.#thread = new ThreadHandle(
        { config, history, script: scriptName() },
        {
          onTick: () => this.#tick(),
          onUpdate: (update, snapshot) => {
            this.#examiner.history = update.history;
            guarded(() => this.#apply(update, snapshot));
          },
          onDump: (request, signal) => this.#answerDump(request, signal),
          onDeath,
        },
      );
      blockingCalls.listener = (stack) => this.#thread?.send({ type: 'native-call', stack });
      this.#undo.push(() => (blockingCalls.listener = undefined));
    } catch (error) {
      onDeath(error);
    }
  }

  #watchFromHere(): void {
    this.#startTimer();
    if (!isMainThread) return;
    const report = (request: DumpRequest, signal: AbortSignal): Promise<Report> => this.#report(request, signal);
    this.#undo.push(serveDumps({ script: scriptName(), openFindings: () => this.#openCount, report }, warnOnce));
  }

  async #report(request: DumpRequest, signal: AbortSignal): Promise<Report> {
    const { snapshot, ...pending } = await this.#answerDump(request, signal);
    return { ...this.#examiner.preview(snapshot && this.#examiner.diagnose(snapshot)), ...pending };
  }

  async #answerDump(request: DumpRequest, signal: AbortSignal): Promise<DumpAnswer> {
    const { walked, ...pending } = await pendingFor(request, signal, this.#lookout, this.#withoutBlockedLoopAlarm);
    const snapshot = await new Promise<Snapshot | undefined>((resolve) => snapshotSoon(0, resolve));
    return {
      ...pending,
      snapshot: snapshot && this.#withoutBlockedLoopAlarm(() => this.#lookout.withFreshFacts(snapshot, walked)),
    };
  }

  #startTimer(): void {
    clearInterval(this.#timer);
    this.#timer = setInterval(() => {
      this.#tick();
      guarded(() => this.#apply(this.#examiner.catchUp()));
    }, tickOf(this.#examiner.config)).unref();
  }

  #hearFromThread({ report, announcements }: ThreadNews): void {
    this.#examiner.adopt(report);
    if (this.#thread) this.#thread.send({ type: 'adopt', report });
    else this.#examiner.writeReport();
    for (const announcement of announcements) this.#appListeners.announce(announcement);
    if (this.#examiner.mustExit) this.#exitHung();
  }

  #tick(): void {
    if (this.#examiner.mustExit) return this.#exitHung();
    if (!this.#thread?.busy) guarded(() => this.#lookout.tick());
  }

  #examine(snapshot: Snapshot): void {
    this.#justRejected = false;
    if (this.#state !== 'watching' || (!snapshot.facts && snapshot.nodes.length + this.#openCount === 0)) return;
    if (this.#thread) this.#thread.examine(snapshot);
    else this.#examineHere(snapshot);
  }

  #notice(notice: Notice | undefined): void {
    if (!notice) return;
    this.#appListeners.notice(notice);
    this.#keepPending({ pending: notice.pending, unseen: notice.unseen });
  }

  #keepPending(part: PendingPart): void {
    this.#examiner.pending = part;
    if (this.#thread && this.#state === 'watching') this.#thread.send({ type: 'pending', part });
    else this.#examiner.writeReport();
  }

  #examineHere(snapshot: Snapshot): void {
    this.#apply(this.#examiner.examine(snapshot), snapshot);
  }

  #examineDrained(): void {
    this.#thread?.takeOver();
    try {
      this.#examineHere(takeSnapshot({ olderThan: 0, drained: true }));
    } finally {
      this.#thread?.resume(this.#examiner);
    }
  }

  #apply(update: Update | undefined, snapshot?: Snapshot): void {
    if (!update) return;
    const { diagnosis, announcements, history } = update;
    if (this.#reportsToMain && (history.ledger.revision !== this.#sentRevision || announcements.length > 0)) {
      this.#sentRevision = history.ledger.revision;
      tellMainThread({ report: this.#examiner.preview(), announcements });
    }
    for (const announcement of announcements) this.#appListeners.announce(announcement);
    if (this.#examiner.mustExit) this.#exitHung();
    if (!diagnosis || !snapshot || this.#state !== 'watching') return;
    this.#justRejected = diagnosis.entries.some(({ stuck }) => stuck);
    this.#hasRejected ||= this.#justRejected;
    this.#onVerdict({
      diagnosis,
      report: () => this.#examiner.preview({ snapshot: this.#examiner.diagnose(snapshot).snapshot, diagnosis }),
    });
  }

  /** Says what is pending first, since nobody can ask afterwards. */
  #exitHung(): void {
    if (this.#state !== 'watching') return;
    this.#state = 'hung';
    this.#thread?.takeOver();
    const giveUp = setTimeout(() => this.#exitNow(), LAST_WORDS_MS);
    void this.#lookout.readNow().then(() => {
      clearTimeout(giveUp);
      guarded(() => {
        const snapshot = this.#lookout.withFreshFacts(takeSnapshot({ olderThan: this.#examiner.config.threshold }));
        this.#examiner.latest = this.#examiner.diagnose(snapshot);
        this.#notice({ summary: LAST_WORDS, ...this.#lookout.pending() });
      });
      this.#exitNow();
    });
  }

  #exitNow(): void {
    if (this.#state === 'ended') return;
    this.#state = 'hung';
    this.#thread?.send({ type: 'exiting' });
    process.exit(HANG_EXIT_CODE);
  }

  /** An ending that the program chose only closes what is open, and tells of a time-out that may be its cause. */
  #examineAtExit(snapshot: Snapshot): void {
    if (snapshot.drained) return this.#examineHere(snapshot);
    const hasTimedOut = snapshot.nodes.some((node) => node.type === 'wait' && node.timedOutAt !== undefined);
    if (this.#openCount > 0 || hasTimedOut) this.#examineHere(this.#lookout.withFreshFacts(snapshot));
  }

  #namesNoCause(snapshot: Snapshot): boolean {
    const { findings } = this.#examiner.diagnose(snapshot).diagnosis;
    return findings.every(({ finding: { holders, cycle } }) => holders.length === 0 && !cycle);
  }

  #finish(drained: boolean, codeIsTheApps: boolean): void {
    const hung = this.#state === 'hung';
    this.#state = 'ended';
    this.#thread?.takeOver();
    this.#inbox?.flush();
    if (this.#reportsToMain && !drained) tellOfExit();
    removeOwnSocket();
    const { threshold, exit } = this.#examiner.config;
    // What `hung` or an uncaught HangError ends the process for has not cleared.
    const worthChecking = !hung && !this.#justRejected;
    const last = drained || worthChecking ? takeSnapshot({ olderThan: threshold, drained }) : undefined;
    const isEntryWaiting = drained && (last!.isMainUnsettled || last!.entries.length > 0);
    const tell = (): void => guarded(() => this.#notice(this.#lookout.noticeAtExit(drained, isEntryWaiting)));
    // That the entry is stuck says less than what it waits for, and so comes second.
    const tellsFirst = isEntryWaiting && this.#namesNoCause(last!);
    if (tellsFirst) tell();
    if (last) this.#examineAtExit(last);
    const { snapshot, diagnosis } = this.#examiner.latest;
    const isFailure =
      exit === 'hung' || this.#hasRejected
        ? this.#examiner.openFindings.some(({ confidence }) => confidence === 'confirmed')
        : isCutShort(snapshot, diagnosis);
    if (drained && isFailure && exit !== 'never' && !codeIsTheApps) process.exitCode = HANG_EXIT_CODE;
    // Any other ending has an error of its own to show.
    if (!tellsFirst && (drained || !Number(process.exitCode ?? 0))) tell();
    // The watchdog's thread may not have got to a worker thread's last news.
    if (this.#examiner.threads.size > 0) this.#examiner.writeReport();
    this.#apply(this.#examiner.catchUp(Infinity));
    this.#appListeners.log.finish(hung);
  }
}

/** Ending a hung process is left to its main thread. */
function exitInThread({ exit }: Config): Config['exit'] {
  return exit === 'hung' ? 'drained' : exit;
}

/** Without the arguments, which may hold secrets. */
function scriptName(): string {
  return process.argv[1] ?? process.title;
}

function removeOwnSocket(): void {
  if (isMainThread) for (const folder of socketFolders()) removeSocket(folder, process.pid);
}

async function keptAlive<T>(work: Promise<T>): Promise<T> {
  const timer = setInterval(() => {}, LAST_WORDS_MS);
  try {
    return await work;
  } finally {
    clearInterval(timer);
  }
}

const guarded = contained('The analysis failed', (act: () => void) => act());

const keptTicks: object[] = [];

/**
 * Before Node 24, a full garbage collection that finds no `nextTick` pending discards the shape of a tick's object, and
 * every later `nextTick` is five times slower: a fifth of an HTTP server's time. What we allocate at start-up can bring
 * such a collection on, so one tick's object is kept.
 */
function keepTickShape(): void {
  if (parseInt(process.versions.node) >= 24 || keptTicks.length > 0) return;
  process.nextTick(() => keptTicks.push(executionAsyncResource()));
}
