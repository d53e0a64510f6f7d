/** The watchdog's thread. It keeps time, asks for snapshots, analyses them, writes, and answers `futurelock dump`. */
import { workerData } from 'node:worker_threads';
import type { Stack } from '../../core/call-site.js';
import { mapStack } from '../../core/source-maps.js';
import { elapsed } from '../../core/timers.js';
import { type BlockedThread, describeBlockedLoop } from '../../diagnose/rules/blocked-loop.js';
import { pendingInThreads } from '../../diagnose/threads.js';
import { readOwnProcess } from '../../inspect/own-process.js';
import { LAST_WORDS, type Notice } from '../../monitor/lookout.js';
import { Silence } from '../../monitor/blocked-loop.js';
import type { Report } from '../../report/report.js';
import type { Snapshot } from '../../snapshot/graph.js';
import { type DumpRequest, serveDumps } from '../dump/server.js';
import { type DumpAnswer, Examiner, type Update } from '../examiner.js';
import { Log } from '../output/log.js';
import { tickOf } from '../settings.js';
import { interruptWithExit, lookAtMainThread, starvedMs } from './inspector.js';
import { Baton, type ThreadData, type ToMain, type ToThread } from './protocol.js';

/** How long the app's `exit` listeners get before SIGKILL. */
const EXIT_GRACE_MS = 2000;
/** After this much silence, a dump is answered without the main thread. */
const DUMP_PATIENCE_MS = 1000;

const { config, history, port, memory, script, columns } = workerData as ThreadData;
const baton = new Baton(memory);
const log = new Log({}, columns);
const examiner = new Examiner(config, log, warn);
examiner.history = history;

const silence = new Silence({
  look,
  starvedMs,
  onChange: (blocked) => publish(() => examiner.setBlocked(blocked)),
  onHung() {
    // With no finding open, it was an ignored one.
    if (examiner.config.exit === 'hung' && examiner.history.ledger.open.has('blocked-loop')) void exit();
  },
});

let pingedAt: number | undefined;
/** For how long the last ping has gone unanswered, in a debugger too. */
let unansweredMs = 0;
let lastTick = elapsed();
let timer = setInterval(tick, tickOf(config));
let isExiting = false;
/** The line at which the main thread is waiting for a child, as in `execSync`. */
let childWaitedAt: Stack | undefined;
let lastDump = 0;
/** The dumps that wait for the main thread. */
const dumps = new Map<number, (answer?: DumpAnswer) => void>();

port.on('message', receive);
serveDumps({ script, openFindings: () => examiner.openFindings.length, report: dump }, warn);
tick();

function tick(): void {
  const time = elapsed();
  // Time in which this thread did not run either, as in a suspended process, is not held against the main one.
  const step = Math.min(time - lastTick, 2 * tickOf(examiner.config));
  lastTick = time;
  if (baton.isInOurWork) {
    silence.end();
  } else if (pingedAt === baton.beats) {
    void silence.extend(step, examiner.config.threshold);
    if ((unansweredMs += step) >= DUMP_PATIENCE_MS) for (const giveUp of dumps.values()) giveUp();
    if (examiner.mustExit && !isExiting) void exit();
  } else {
    silence.end();
    unansweredMs = 0;
    pingedAt = baton.beats;
    send({ type: 'ping' });
  }
  publish(() => examiner.catchUp());
}

function receive(message: ToThread): void {
  switch (message.type) {
    case 'configure':
      examiner.config = message.config;
      clearInterval(timer);
      timer = setInterval(tick, tickOf(message.config));
      return;
    case 'examine':
      if (!writing(() => examine(message.snapshot))) send({ type: 'examined', update: undefined });
      return;
    case 'native-call':
      childWaitedAt = message.stack;
      return;
    case 'exiting':
      return killSoon();
    case 'dump':
      return dumps.get(message.id)?.(message.answer);
    case 'pending':
      examiner.pending = message.part;
      return void writing(() => examiner.writeReport());
    case 'adopt':
      examiner.adopt(message.report);
      return void writing(() => examiner.writeReport());
    case 'resume':
      examiner.history = message.history;
      examiner.latest = message.latest;
      return baton.resume(message.takeovers);
  }
}

function examine(snapshot: Snapshot): void {
  const update = examiner.examine(snapshot);
  // The main thread exits as soon as it hears of this.
  if (examiner.mustExit) log.finish();
  send({ type: 'examined', update });
}

async function dump(request: DumpRequest, signal: AbortSignal): Promise<Report> {
  const id = ++lastDump;
  const cancel = (): void => send({ type: 'cancel-dump', id });
  signal.addEventListener('abort', cancel);
  send({ type: 'dump', id, request });
  const { snapshot, ...pending } =
    (await new Promise<DumpAnswer | undefined>((resolve) => dumps.set(id, resolve))) ?? {};
  dumps.delete(id);
  if (snapshot) return { ...examiner.preview(examiner.diagnose(snapshot)), ...pending };
  cancel();
  const thread = silence.silentMs > 0 ? await look() : undefined;
  const blocked = thread && thread !== 'paused' ? describeBlockedLoop(thread, silence.silentMs) : undefined;
  return { ...examiner.preview(undefined, blocked), ...(await pendingWhileBlocked()) };
}

async function pendingWhileBlocked(): Promise<Pick<Notice, 'pending' | 'unseen'> | undefined> {
  const { threads } = await readOwnProcess();
  // The finding already says what the main thread is doing.
  return (
    threads && pendingInThreads(threads.map((facts) => (facts.thread?.id ? facts : { ...facts, thread: undefined })))
  );
}

/** Holds the baton, so that the process does not exit with the inspector connected. */
async function look(): Promise<BlockedThread | 'paused' | undefined> {
  if (!baton.acquire()) return undefined;
  const { beats } = baton;
  const thread = await lookAtMainThread();
  baton.release();
  if (baton.beats !== beats) return undefined;
  const isInChild = thread !== 'paused' && thread.state === 'native' && childWaitedAt;
  return isInChild ? { ...thread, state: 'child', stack: mapStack(childWaitedAt!) } : thread;
}

async function exit(): Promise<void> {
  isExiting = true;
  const part = await pendingWhileBlocked();
  if (part) {
    examiner.pending = part;
    writing(() => {
      if (examiner.config.log !== 'none') log.notice({ summary: LAST_WORDS, ...part });
      examiner.writeReport();
    });
  }
  log.finish(true);
  await interruptWithExit();
  killSoon();
}

/** For a main thread that cannot be reached, or that gets stuck on its way out. */
function killSoon(): void {
  setTimeout(() => process.kill(process.pid, 'SIGKILL'), EXIT_GRACE_MS);
}

function publish(act: () => Update | undefined): void {
  writing(() => {
    const update = act();
    if (update) send({ type: 'update', update });
  });
}

/** False if the main thread has taken over, or if `write` failed. */
function writing(write: () => void): boolean {
  if (!baton.acquire()) return false;
  try {
    write();
    return true;
  } catch (error) {
    warn('The analysis failed', error);
    return false;
  } finally {
    baton.release();
  }
}

function warn(place: string, error: unknown): void {
  send({ type: 'warning', place, message: error instanceof Error ? error.message : String(error) });
}

function send(message: ToMain): void {
  port.postMessage(message);
}
