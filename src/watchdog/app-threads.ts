/**
 * The app's own worker threads. Each examines and logs for itself, and sends its report to the main thread, so that
 * the process has one report file, one dump and one health flag.
 */
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import {
  BroadcastChannel,
  getEnvironmentData,
  isMainThread,
  type MessagePort,
  receiveMessageOnPort,
  setEnvironmentData,
  threadId,
  type Worker,
} from 'node:worker_threads';
import { captureSite, type Stack } from '../core/call-site.js';
import { mapStack } from '../core/source-maps.js';
import { noteExitLine } from '../record/mishaps.js';
import type { Report } from '../report/report.js';
import type { Announcement } from './output/repeats.js';
import type { Settings } from './settings.js';

export interface ThreadNews {
  report: Report;
  announcements: Announcement[];
}

/** A worker's last message, if it calls `process.exit()`. */
interface Exit {
  threadId: number;
  exitAt: Stack;
}

const EXIT_DEPTH = 30;
const CHANNEL = 'futurelock.threads.v1';

/** In a worker thread, the settings of the main thread, if that is watched. */
export function inheritedSettings(): Settings | undefined {
  return isMainThread ? undefined : (getEnvironmentData(CHANNEL) as Settings | undefined);
}

export function bequeathSettings(settings: Settings | undefined): void {
  setEnvironmentData(CHANNEL, settings as Settings);
}

export function tellMainThread(news: ThreadNews | Exit): void {
  const channel = new BroadcastChannel(CHANNEL);
  channel.postMessage(news);
  channel.close();
}

/** As a worker ends. If an error ends it, no code of the program's is on the stack. */
export function tellOfExit(): void {
  const exitAt = captureSite(EXIT_DEPTH).frames;
  if (exitAt.length > 0) tellMainThread({ threadId, exitAt: mapStack(exitAt) });
}

/** The main thread's end. */
export class ThreadInbox {
  readonly #channel = new BroadcastChannel(CHANNEL);
  readonly #receive: (news: ThreadNews) => void;
  /** The running threads that have reported. */
  readonly running = new Set<number>();
  #isClosed = false;

  constructor(receive: (news: ThreadNews) => void) {
    this.#receive = receive;
    this.#channel.onmessage = (event) => this.#hear((event as MessageEvent).data);
    this.#channel.unref();
    subscribe('worker_threads', this.#follow);
  }

  /** Reads what has arrived, for when the event loop will not. */
  flush(): void {
    // A worker that was followed may exit after the watchdog has stopped.
    if (this.#isClosed) return;
    for (let next; (next = receiveMessageOnPort(this.#channel as unknown as MessagePort));) this.#hear(next.message);
  }

  close(): void {
    this.#isClosed = true;
    unsubscribe('worker_threads', this.#follow);
    this.#channel.close();
  }

  #hear(news: ThreadNews | Exit): void {
    if ('exitAt' in news) return noteExitLine(news.threadId, news.exitAt);
    this.running.add(news.report.threadId!);
    this.#receive(news);
  }

  readonly #follow = (message: unknown): void => {
    const { worker } = message as { worker: Worker };
    const { threadId } = worker;
    worker.once('exit', () => {
      this.flush();
      this.running.delete(threadId);
    });
  };
}
