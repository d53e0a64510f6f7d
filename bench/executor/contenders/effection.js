// Effection has no mutex and no bounded channel, so its unbounded queue stands in for the channel.
import { action, createQueue, ensure, race, run, scoped, spawn } from 'effection';

export const spawnJoin = (count) =>
  run(function* () {
    const tasks = [];
    for (let i = 0; i < count; i++) {
      tasks.push(
        yield* spawn(function* () {
          return i;
        }),
      );
    }
    for (const task of tasks) yield* task;
  });

/** Effection has no `yieldNow`, and its `sleep(0)` would set a timer. */
const yieldNow = () =>
  action((resolve) => {
    queueMicrotask(resolve);
    return () => {};
  });

/** The end of a scope halts its tasks, so the body joins them. */
export const scopes = (count, children) =>
  run(function* () {
    for (let i = 0; i < count / children; i++) {
      yield* scoped(function* () {
        yield* ensure(yieldNow);
        const tasks = [];
        for (let j = 0; j < children; j++) tasks.push(yield* spawn(yieldNow));
        for (const task of tasks) yield* task;
      });
    }
  });

export const pingPong = (count) =>
  run(function* () {
    const [ping, pong] = [createQueue(), createQueue()];
    yield* spawn(function* () {
      for (let i = 0; i < count; i++) pong.add((yield* ping.next()).value);
    });
    for (let i = 0; i < count; i++) {
      ping.add(i);
      yield* pong.next();
    }
  });

export const selectLoop = (count) =>
  run(function* () {
    const [quiet, busy] = [createQueue(), createQueue()];
    for (let i = 0; i < count; i++) {
      busy.add(i);
      yield* race([quiet.next(), busy.next()]);
    }
  });
