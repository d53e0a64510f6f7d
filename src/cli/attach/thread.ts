/** One thread of the process that is attached to. */
import { readFileSync } from 'node:fs';
import type { StackSample } from '../../core/running-stack.js';
import type { BlockedThread } from '../../diagnose/rules/blocked-loop.js';
import type { LookOptions } from '../../inspect/live/waits.js';
import type { Reading } from '../../inspect/own-process.js';
import { sampleBlockedThread } from '../../monitor/blocked-loop.js';
import type { Facts } from '../../snapshot/facts.js';
import { failure, Session, TIMED_OUT, within } from './connection.js';

/** A loop that does not turn. */
export interface Blockage extends BlockedThread {
  forMs: number;
}

const SAMPLE_EVERY_MS = 50;
const BLOCKED_MS = 1000;
export const NATIVE_MS = 4000;
const TURN_MS = 10_000;
/** The guard allows a pause of two seconds, but a machine may be slow, and each promise is then followed. */
const LOOK_MS = 60_000;
const DEEP_LOOK_MS = 30 * 60_000;

export class Thread {
  /** 0 for the main thread. */
  readonly id: number;
  readonly session: Session;
  #payload: Promise<string | undefined> | undefined;

  constructor(id: number, session: Session) {
    this.id = id;
    this.session = session;
  }

  /** Undefined if its event loop turns. */
  async blockage(): Promise<Blockage | undefined> {
    const start = Date.now();
    const turned = this.#call('turn');
    if ((await within(BLOCKED_MS, turned)) !== TIMED_OUT) return undefined;
    // Each answer shows that the thread has had the CPU, so a busy machine is not taken for a blocked loop.
    const thread = await sampleBlockedThread(async () => {
      if ((await within(SAMPLE_EVERY_MS, turned)) !== TIMED_OUT) return undefined;
      const sample = await within(NATIVE_MS, this.#call<StackSample>('sample'));
      return sample === TIMED_OUT ? undefined : sample;
    });
    return (await within(0, turned)) === TIMED_OUT ? { ...thread, forMs: Date.now() - start } : undefined;
  }

  /** Has the whole process read itself. */
  async read(): Promise<Reading> {
    const reading = await within(LOOK_MS, this.#call<Reading>('read', payloadScript()));
    return reading === TIMED_OUT ? { problem: 'its event loop stopped turning' } : reading;
  }

  /** With the inspector's walk, which pauses the thread. */
  async facts(options: LookOptions): Promise<Facts> {
    const patienceMs = options.heap === 'always' ? DEEP_LOOK_MS : LOOK_MS;
    const facts = await within(patienceMs, this.#call<Facts | undefined>('look', options, TURN_MS));
    if (facts && facts !== TIMED_OUT) return facts;
    throw failure('Its event loop stopped turning while it was being asked. Ask again, to see where it is.');
  }

  async #call<T>(name: string, ...args: unknown[]): Promise<T> {
    const answer = await this.session.run('Runtime.callFunctionOn', {
      objectId: await (this.#payload ??= this.#load()),
      functionDeclaration: `function (...args) { return this.${name}(...args); }`,
      arguments: args.map((value) => ({ value })),
      // A sample must come back at once, without a microtask.
      awaitPromise: name !== 'sample',
      returnByValue: true,
    });
    return answer.value;
  }

  /** Only the session refers to the payload, so it is garbage once we have left. */
  async #load(): Promise<string | undefined> {
    const isRecent = await this.session.run('Runtime.evaluate', { expression: `'getBuiltinModule' in process` });
    const { objectId } = await this.session.run('Runtime.evaluate', {
      expression: payloadScript(),
      // Before Node 20.16, the console's `require` is the only way to Node's modules.
      includeCommandLineAPI: !isRecent.value,
    });
    return objectId;
  }
}

/** The payload gets a `globalThis` of its own, so that the state which our modules share stays off the real one. */
function payloadScript(): string {
  const bundle = readFileSync(new URL('payload.bundle.js', import.meta.url), 'utf8');
  return `((load, real) => ((require, process, globalThis) => {\n${bundle}\nreturn payload;\n})(
    load,
    real.getBuiltinModule ? real : new Proxy(real, { get: (_, key) => (key === 'getBuiltinModule' ? load : real[key]) }),
    {},
  ))(process.getBuiltinModule ?? require, process)`;
}

/** The worker threads, at any depth. None is paused. */
export async function workersOf(main: Session): Promise<Thread[]> {
  const workers = new Map<string, Thread>();
  main.on('NodeWorker.attachedToWorker', ({ sessionId, workerInfo }) => {
    const session = new Session((message) => {
      main.post('NodeWorker.sendMessageToWorker', { sessionId, message }).catch((error) => session.end(error));
    });
    workers.set(sessionId, new Thread(threadIdOf(workerInfo), session));
  });
  main.on('NodeWorker.receivedMessageFromWorker', ({ sessionId, message }) =>
    workers.get(sessionId)?.session.receive(message),
  );
  main.on('NodeWorker.detachedFromWorker', ({ sessionId }) =>
    workers.get(sessionId)?.session.end(failure('It has ended.')),
  );
  main.on('ended', (reason) => workers.forEach(({ session }) => session.end(reason)));
  await main.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
  return [...workers.values()];
}

/** The title reads `[worker 3] name`. `workerId` only counts the workers that this session has seen. */
function threadIdOf({ title, workerId }: { title: string; workerId: string }): number {
  return Number(/\d+/.exec(title)?.[0] ?? workerId);
}
