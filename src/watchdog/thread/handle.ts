import { closeSync } from 'node:fs';
import { sampleRunningStack } from '../../core/running-stack.js';
import { workersOfSleeper } from '../../snapshot/record/mishaps.js';
import { MessageChannel, type MessagePort, receiveMessageOnPort, type Worker } from 'node:worker_threads';
import { contained, warnOnce } from '../../core/faults.js';
import { startOwnThread } from '../../core/own-thread.js';
import { keepingRegExpStatics } from '../../core/regexp-statics.js';
import type { Snapshot } from '../../snapshot/graph.js';
import type { DumpRequest } from '../dump/server.js';
import type { DumpAnswer, Examiner, Update } from '../examiner.js';
import { terminalColumns } from '../output/log.js';
import { Baton, type Probe, PROBE_KEY, type ThreadData, type ToMain, type ToThread } from './protocol.js';

export interface ThreadListener {
  onTick(): void;
  /** `snapshot` is the one that `update.diagnosis` is about. */
  onUpdate(update: Update, snapshot?: Snapshot): void;
  onDump(request: DumpRequest, signal: AbortSignal): Promise<DumpAnswer>;
  onDeath(error: unknown): void;
}

/** The main thread's end of the watchdog's thread. Nothing here keeps the process alive. */
export class ThreadHandle {
  readonly #baton = new Baton();
  readonly #listener: ThreadListener;
  readonly #port: MessagePort;
  readonly #worker: Worker;
  readonly #dumps = new Map<number, AbortController>();
  #examining: Snapshot | undefined;
  #takeovers = 0;
  #stopped = false;

  constructor(start: Pick<ThreadData, 'config' | 'history' | 'script'>, listener: ThreadListener) {
    const { port1, port2 } = new MessageChannel();
    this.#listener = listener;
    this.#worker = startOwnThread(THREAD_FILE as URL, {
      name: 'futurelock',
      workerData: {
        ...start,
        columns: terminalColumns(),
        port: port2,
        memory: this.#baton.memory,
      } satisfies ThreadData,
      transferList: [port2],
    });
    this.#worker.on('error', (error) => this.#die(error));
    this.#worker.on('exit', (code) => this.#die(`it exited with code ${code}`));
    const receive = contained('The watchdog failed', (message: ToMain) =>
      keepingRegExpStatics(() => this.#receive(message)),
    );
    this.#port = port1.on('message', receive);
    this.#port.unref();
  }

  /** A snapshot has been sent, and its diagnosis has not come back. */
  get busy(): boolean {
    return this.#examining !== undefined;
  }

  examine(snapshot: Snapshot): void {
    this.send({ type: 'examine', snapshot });
    this.#examining = snapshot;
  }

  /** Runs work of ours that stops the event loop, which is then not reported as blocked. */
  withoutBlockedLoopAlarm<T>(work: () => T): T {
    return this.#baton.withoutBlockedLoopAlarm(work);
  }

  send(message: ToThread): void {
    this.#port.postMessage(message);
  }

  /** Stops the thread from writing until `resume`, and reads all that it has written so far. */
  takeOver(): void {
    this.#takeovers = this.#baton.takeOver();
    for (let next; (next = receiveMessageOnPort(this.#port));) {
      const message = next.message as ToMain;
      if (message.type === 'ping') this.#baton.beat();
      else this.#receive(message);
    }
  }

  resume({ history, latest }: Pick<Examiner, 'history' | 'latest'>): void {
    this.#baton.beat();
    this.send({ type: 'resume', history, latest, takeovers: this.#takeovers });
  }

  stop(): void {
    this.#stopped = true;
    for (const asker of this.#dumps.values()) asker.abort();
    this.#port.close();
    void this.#worker.terminate();
  }

  #receive(message: ToMain): void {
    switch (message.type) {
      case 'ping':
        this.#baton.beat();
        return this.#listener.onTick();
      case 'dump':
        return void this.#dump(message.id, message.request);
      case 'cancel-dump':
        return this.#dumps.get(message.id)?.abort();
      case 'examined': {
        const snapshot = this.#examining;
        this.#examining = undefined;
        return message.update && this.#listener.onUpdate(message.update, snapshot);
      }
      case 'update':
        return this.#listener.onUpdate(message.update);
      case 'warning':
        return warnOnce(message.place, message.message);
    }
  }

  async #dump(id: number, request: DumpRequest): Promise<void> {
    const asker = new AbortController();
    this.#dumps.set(id, asker);
    const answer = await this.#listener.onDump(request, asker.signal);
    this.#dumps.delete(id);
    this.send({ type: 'dump', id, answer });
  }

  #die(error: unknown): void {
    if (this.#stopped) return;
    this.stop();
    this.#listener.onDeath(error);
  }
}

/** Leaves on the main thread what the watchdog's thread calls when it is blocked. */
export function installProbe(exit: () => void): void {
  const probe: Probe = {
    sample: () => ({
      ...sampleRunningStack(),
      isInspectable: process.getBuiltinModule('node:inspector').url() !== undefined,
    }),
    workers: () => workersOfSleeper(),
    exit() {
      // After the app's own listeners, Node would announce that it waits for a debugger, which is only us.
      process.on('exit', () => closeSync(2));
      exit();
    },
  };
  Object.defineProperty(globalThis, Symbol.for(PROBE_KEY), { value: probe, configurable: true });
}

/** The file that the watchdog's thread starts from. In an app's bundle there is none. */
export const THREAD_FILE = import.meta.url && new URL('./start.cjs', import.meta.url);
