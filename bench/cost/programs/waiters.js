// Wedges queues behind a crowd, and times the watchdog's own snapshot of it.
import PQueue from 'p-queue';
import { Mutex, spawn } from '../../../dist/index.js';
import { takeSnapshotInSlices } from '../../../dist/snapshot/take.js';

const count = Number(process.argv[2]);
const request = async (queue) => await queue.add(() => {});

/** Its only slot waits for itself, which makes the first waiter. */
function wedged() {
  const queue = new PQueue({ concurrency: 1 });
  queue.add(() => request(queue));
  return queue;
}

function* lockTwice(mutex) {
  yield* mutex.lock();
  yield* mutex.lock();
}

const SHAPES = {
  crowd(waiters = count) {
    const queue = wedged();
    for (let i = 1; i < waiters; i++) request(queue);
  },
  holders() {
    const queue = wedged();
    const outer = new PQueue({ concurrency: count - 2 });
    for (let i = 1; i < count; i++) outer.add(() => request(queue));
  },
  keys() {
    for (let i = 0; i < count / 10; i++) SHAPES.crowd(10);
  },
  async tasks() {
    const mutex = new Mutex();
    for (let i = 0; i < count; i++) spawn(lockTwice(mutex));
    // Tasks start in order, over many turns of the event loop.
    await spawn(function* () {}).promise;
  },
};
await SHAPES[process.argv[3]]();

function timeSnapshot() {
  return new Promise((resolve, reject) => {
    const start = performance.now();
    let last = start;
    let pauseMs = 0;
    let result;
    const turn = () => {
      pauseMs = Math.max(pauseMs, performance.now() - last);
      last = performance.now();
      if (result) resolve({ ...result, pauseMs, totalMs: last - start });
      else setImmediate(turn);
    };
    takeSnapshotInSlices({ olderThan: 0 }, (error, snapshot) => {
      if (error) return reject(error);
      // Posting it to the watchdog's thread is a part of the pause.
      const waits = structuredClone(snapshot).nodes.filter(({ type }) => type === 'wait');
      result = { waiters: waits.reduce((sum, wait) => sum + (wait.count ?? 1), 0) };
    });
    setImmediate(turn);
  });
}

await new Promise(setImmediate);
globalThis.gc();
process.send(await timeSnapshot(), () => process.exit());
