import { channel, Mutex, Notify, run, scope, select, spawn, timeout, yieldNow } from 'futurelock';

function* joinAll(tasks) {
  for (const task of tasks) yield* task;
}

export const mutex = (count, tasks) =>
  run(function* () {
    const lock = new Mutex();
    function* contend() {
      for (let i = 0; i < count / tasks; i++) {
        const guard = yield* lock.lock();
        try {
          yield* yieldNow();
        } finally {
          guard.release();
        }
      }
    }
    yield* joinAll(Array.from({ length: tasks }, () => spawn(contend())));
  });

function* identity(value) {
  return value;
}

function* pause(value) {
  yield* yieldNow();
  return value;
}

export const spawnJoin = (count) =>
  run(function* () {
    const tasks = [];
    for (let i = 0; i < count; i++) tasks.push(spawn(identity(i)));
    yield* joinAll(tasks);
  });

export const spawnJoinConstant = spawnJoin;

export const scopes = (count, children) =>
  run(function* () {
    for (let i = 0; i < count / children; i++) {
      yield* scope(function* (s) {
        s.defer(() => yieldNow());
        for (let j = 0; j < children; j++) s.spawn(pause(j));
      });
    }
  });

export const pingPong = (count) =>
  run(function* () {
    const [ping, pong] = [channel(1), channel(1)];
    spawn(function* () {
      for (let i = 0; i < count; i++) yield* pong.sender.send(yield* ping.receiver.recv());
    });
    for (let i = 0; i < count; i++) {
      yield* ping.sender.send(i);
      yield* pong.receiver.recv();
    }
  });

export const selectLoop = (count) =>
  run(function* () {
    const [quiet, busy] = [channel(1), channel(1)];
    spawn(function* () {
      for (let i = 0; i < count; i++) yield* busy.sender.send(i);
    });
    for (let i = 0; i < count; i++) yield* select({ quiet: quiet.receiver.recv(), busy: busy.receiver.recv() });
  });

export const timeouts = (count) =>
  run(function* () {
    for (let i = 0; i < count; i++) yield* timeout(1000, yieldNow());
  });

/** Parks `count` tasks, calls `whileParked`, and lets them finish. */
export const park = (count, whileParked) =>
  run(function* () {
    const gate = new Notify();
    function* parked() {
      yield* gate.notified();
    }
    for (let i = 0; i < count; i++) spawn(parked());
    yield* yieldNow();
    whileParked();
    gate.notifyWaiters();
    yield* yieldNow();
  });

/**
 * Queues `total` waiters, `length` to a lock, and gives `measure` a function that cancels `count` in the middle of one
 * queue. The total is fixed so that only the length varies, and not how much of the heap is in the cache.
 */
export const cancelInQueue = ({ total, length, count }, measure) =>
  run(function* () {
    const locks = Array.from({ length: total / length }, () => new Mutex());
    for (const lock of locks) lock.tryLock();
    const waiters = Array.from({ length: total }, (_, i) => spawn(locks[Math.floor(i / length)].lock()));
    yield* yieldNow();
    const middle = waiters.slice((length - count) / 2, (length + count) / 2);
    measure(() => middle.forEach((waiter) => waiter.abort()));
    waiters.forEach((waiter) => waiter.abort());
  });
