import { channel } from 'node:diagnostics_channel';
import { Worker, type WorkerOptions } from 'node:worker_threads';

type Tick = Parameters<typeof process.nextTick>;

/**
 * Starts a thread of ours that the program is not told of. It gets none of the program's flags, preloads or streams, and
 * does not keep the process alive. The caller must listen for `error`.
 */
export function startOwnThread(source: URL | string, options: WorkerOptions): Worker {
  const env = { ...process.env };
  delete env.NODE_OPTIONS;
  // Node announces a worker twice: on this channel, and by a `worker` event in the last tick that the constructor queues.
  const announcements = channel('worker_threads');
  const { nextTick } = process;
  const ticks: Tick[] = [];
  try {
    Reflect.defineProperty(announcements, 'hasSubscribers', { value: false, configurable: true });
    Reflect.set(process, 'nextTick', (...tick: Tick) => ticks.push(tick));
    const worker = new Worker(source, { execArgv: [], env, stdout: true, stderr: true, ...options });
    ticks.pop();
    worker.unref();
    // By this field, a reader of the process's memory leaves the thread out.
    return Object.assign(worker, { futurelockThread: true });
  } finally {
    Reflect.set(process, 'nextTick', nextTick);
    Reflect.deleteProperty(announcements, 'hasSubscribers');
    for (const tick of ticks) nextTick(...tick);
  }
}
