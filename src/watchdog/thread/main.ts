/** The watchdog's thread. It keeps time, asks for snapshots, analyses them, writes, and answers `futurelock dump`. */
import { setTimeout as sleep } from 'node:timers/promises';
import { workerData } from 'node:worker_threads';
import type { Report } from '../../report/report.js';
import type { Snapshot } from '../../snapshot/graph.js';
import { keepReport } from '../app-threads.js';
import { serveDumps } from '../dump/server.js';
import { Examiner, type Update } from '../examiner.js';
import { Log } from '../output/log.js';
import { tickOf } from '../settings.js';
import { elapsed } from '../timers.js';
import { Blockage, describeBlockage } from './blocked-loop.js';
import { interruptWithExit, lookAtMainThread, type Sighting } from './inspector.js';
import { Baton, type ThreadData, type ToMain, type ToThread } from './protocol.js';

/** How long the app's `exit` listeners get before SIGKILL. */
const EXIT_GRACE_MS = 2000;
/** After this much silence, a dump is answered without the main thread. */
const DUMP_PATIENCE_MS = 1000;

const { config, history, port, memory, script } = workerData as ThreadData;
const baton = new Baton(memory);
const log = new Log({});
const examiner = new Examiner(config, log, warn);
examiner.history = history;

const blockage = new Blockage({
  look,
  onChange: (blocked) => publish(() => examiner.setBlocked(blocked)),
  onHung() {
    // With no finding open, it was an ignored one.
    if (examiner.config.exit === 'hung' && examiner.history.ledger.open.has('blocked-loop')) void exit();
  },
});

let pingedAt: number | undefined;
let lastTick = elapsed();
let timer = setInterval(tick, tickOf(config));
let pendingDump: { promise: Promise<Snapshot | undefined>; resolve(snapshot?: Snapshot): void } | undefined;

port.on('message', receive);
serveDumps({ script, openFindings: () => examiner.history.ledger.open.size, report: dump }, warn);
tick();

function tick(): void {
  const time = elapsed();
  // Time in which this thread did not run either, as in a suspended process, is not held against the main one.
  const step = Math.min(time - lastTick, 2 * tickOf(examiner.config));
  lastTick = time;
  if (pingedAt === baton.beats) {
    void blockage.extend(step, examiner.config.threshold);
    if (blockage.silentMs >= DUMP_PATIENCE_MS) pendingDump?.resolve();
  } else {
    blockage.end();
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
      if (!writing(() => send({ type: 'examined', update: examiner.examine(message.snapshot) }))) {
        send({ type: 'examined', update: undefined });
      }
      return;
    case 'dump':
      return pendingDump?.resolve(message.snapshot);
    case 'adopt':
      keepReport(examiner.threads, message.report);
      return void writing(() => examiner.writeReport());
    case 'resume':
      examiner.history = message.history;
      return baton.resume(message.takeovers);
  }
}

async function dump(): Promise<Report> {
  if (!pendingDump) {
    let resolve!: (snapshot?: Snapshot) => void;
    pendingDump = { promise: new Promise((settle) => (resolve = settle)), resolve };
    send({ type: 'dump' });
  }
  const snapshot = await pendingDump.promise;
  pendingDump = undefined;
  if (snapshot) return examiner.preview(examiner.diagnose(snapshot));
  const sighting = blockage.silentMs > 0 ? await look() : undefined;
  const blocked = sighting && sighting !== 'paused' ? describeBlockage(sighting, blockage.silentMs) : undefined;
  return examiner.preview(undefined, blocked);
}

/** Holds the baton, so that the process does not exit with the inspector connected. */
async function look(): Promise<Sighting | undefined> {
  if (!baton.acquire()) return undefined;
  const { beats } = baton;
  const sighting = await lookAtMainThread();
  baton.release();
  return baton.beats === beats ? sighting : undefined;
}

async function exit(): Promise<void> {
  log.finish();
  await interruptWithExit();
  await sleep(EXIT_GRACE_MS);
  process.kill(process.pid, 'SIGKILL');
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
