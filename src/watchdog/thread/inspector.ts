import type { Session } from 'node:inspector/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { PROBE_KEY, type Sample } from './protocol.js';

/** `native` is a thread that does not answer. One in `execSync` does not either, but has told its line beforehand. */
export type Sighting = (Pick<Sample, 'stack'> & Partial<Sample> & { isWaitingForChild?: true }) | 'paused' | 'native';

const PROBE = `globalThis[Symbol.for('${PROBE_KEY}')]`;
const ANSWER_MS = 300;
/** Between two microtasks there is no stack to see. */
const ATTEMPTS = 50;

/** Interrupts the main thread to see what it is running. */
export async function lookAtMainThread(): Promise<Sighting> {
  let sighting: Sighting = 'native';
  await withSession(async (session) => {
    let sample: Sample;
    let attempts = 0;
    do {
      const { result } = await session.post('Runtime.evaluate', {
        expression: `${PROBE}.sample()`,
        returnByValue: true,
        silent: true,
      });
      sighting = sample = result.value;
    } while (sample.stack.length === 0 && ++attempts < ATTEMPTS);
    if (!sample.inspectable) return;
    // A thread that is paused says so to each debugger that joins. Until it has answered, that is assumed.
    sighting = 'paused';
    let paused = false;
    session.once('Debugger.paused', () => (paused = true));
    await session.post('Debugger.enable');
    if (!paused) sighting = sample;
  });
  return sighting;
}

/** Makes the main thread call `process.exit`, if it is running JavaScript at all. */
export async function interruptWithExit(): Promise<void> {
  await withSession((session) => session.post('Runtime.evaluate', { expression: `${PROBE}.exit()`, silent: true }));
}

/** A session that stays connected would keep the process from exiting. */
async function withSession(use: (session: Session) => Promise<unknown>): Promise<void> {
  let session: Session | undefined;
  try {
    session = new (process.getBuiltinModule('node:inspector/promises').Session)();
    session.connectToMainThread();
    await Promise.race([use(session), sleep(ANSWER_MS)]);
  } catch {
    // Node was built, or is run, without an inspector.
  } finally {
    session?.disconnect();
  }
}
