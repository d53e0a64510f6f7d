/** What the watchdog's thread can learn of the main thread, and do to it, while that is blocked. */
import type { Session } from 'node:inspector/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { readProc } from '../../core/proc.js';
import { type BlockedThread, blockedThreadOf } from '../../diagnose/rules/blocked-loop.js';
import { readOwnProcess } from '../../inspect/own-process.js';
import { sampleBlockedThread } from '../../monitor/blocked-loop.js';
import { type Probe, PROBE_KEY } from './protocol.js';

/** Gives nothing once the session's time is up. */
type InTime = <T>(answer: Promise<T>) => Promise<T | undefined>;

const PROBE = `globalThis[Symbol.for('${PROBE_KEY}')]`;
const ANSWER_MS = 300;

/** Interrupts the main thread to see what it is running. */
export async function lookAtMainThread(): Promise<BlockedThread | 'paused'> {
  const seen = await withSession(async (session, inTime) => {
    const ask = async <K extends keyof Probe>(method: K): Promise<ReturnType<Probe[K]> | undefined> => {
      const asked = session.post('Runtime.evaluate', {
        expression: `${PROBE}.${method}()`,
        returnByValue: true,
        silent: true,
      });
      return (await inTime(asked))?.result.value;
    };
    let isInspectable = false;
    const thread = await sampleBlockedThread(async () => {
      const sample = await ask('sample');
      isInspectable ||= sample?.isInspectable === true;
      return sample;
    });
    if (thread.state === 'Atomics.wait') Object.assign(thread, await ask('workers'));
    if (!isInspectable) return thread;
    // A thread that is paused says so to each debugger that joins. Until it has answered, that is assumed.
    let isPaused = false;
    session.once('Debugger.paused', () => (isPaused = true));
    return (await inTime(session.post('Debugger.enable'))) && !isPaused ? thread : 'paused';
  });
  if (!seen || seen === 'paused') return seen ?? blockedThreadOf([]);
  return seen.living || seen.state === 'loader' ? { ...seen, threads: (await readOwnProcess()).threads } : seen;
}

/** Zero where the system does not say. */
export function starvedMs(): number {
  return Number(readProc('self', `task/${process.pid}/schedstat`).split(' ')[1]) / 1e6 || 0;
}

/** Makes the main thread call `process.exit`, if it is running JavaScript at all. */
export async function interruptWithExit(): Promise<void> {
  await withSession((session, inTime) =>
    inTime(session.post('Runtime.evaluate', { expression: `${PROBE}.exit()`, silent: true })),
  );
}

/** A session that stays connected would keep the process from exiting. */
async function withSession<T>(use: (session: Session, inTime: InTime) => Promise<T>): Promise<T | undefined> {
  let session: Session | undefined;
  try {
    session = new (process.getBuiltinModule('node:inspector/promises').Session)();
    session.connectToMainThread();
    const late = sleep(ANSWER_MS, undefined);
    return await use(session, (answer) => Promise.race([answer, late]));
  } catch {
    // Node was built, or is run, without an inspector.
    return undefined;
  } finally {
    session?.disconnect();
  }
}
