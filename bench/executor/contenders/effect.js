import { Deferred, Effect, Fiber, Queue, Semaphore } from 'effect';

const run = (body) => Effect.runPromise(Effect.gen(body));

function* forkAndJoin(count, effectOf) {
  const fibers = [];
  for (let i = 0; i < count; i++) fibers.push(yield* Effect.forkDetach(effectOf(i)));
  for (const fiber of fibers) yield* Fiber.join(fiber);
}

export const mutex = (count, tasks) =>
  run(function* () {
    const lock = Semaphore.makeUnsafe(1);
    const contend = Effect.gen(function* () {
      for (let i = 0; i < count / tasks; i++) yield* lock.withPermits(1)(Effect.yieldNow);
    });
    yield* forkAndJoin(tasks, () => contend);
  });

const identity = Effect.fnUntraced(function* (value) {
  return value;
});

export const spawnJoin = (count) => run(() => forkAndJoin(count, identity));

/** Effect can fork a constant, which needs no generator. The executor has no such shortcut. */
export const spawnJoinConstant = (count) => run(() => forkAndJoin(count, Effect.succeed));

const pause = Effect.fnUntraced(function* (value) {
  yield* Effect.yieldNow;
  return value;
});

/** The end of a scope interrupts its fibers, so the body joins them. */
export const scopes = (count, children) =>
  run(function* () {
    for (let i = 0; i < count / children; i++) {
      yield* Effect.scoped(
        Effect.gen(function* () {
          yield* Effect.addFinalizer(() => Effect.yieldNow);
          const fibers = [];
          for (let j = 0; j < children; j++) fibers.push(yield* Effect.forkScoped(pause(j)));
          yield* Fiber.joinAll(fibers);
        }),
      );
    }
  });

export const pingPong = (count) =>
  run(function* () {
    const [ping, pong] = [yield* Queue.bounded(1), yield* Queue.bounded(1)];
    yield* Effect.forkChild(
      Effect.gen(function* () {
        for (let i = 0; i < count; i++) yield* Queue.offer(pong, yield* Queue.take(ping));
      }),
    );
    for (let i = 0; i < count; i++) {
      yield* Queue.offer(ping, i);
      yield* Queue.take(pong);
    }
  });

export const selectLoop = (count) =>
  run(function* () {
    const [quiet, busy] = [yield* Queue.bounded(1), yield* Queue.bounded(1)];
    yield* Effect.forkChild(
      Effect.gen(function* () {
        for (let i = 0; i < count; i++) yield* Queue.offer(busy, i);
      }),
    );
    for (let i = 0; i < count; i++) yield* Effect.raceFirst(Queue.take(quiet), Queue.take(busy));
  });

export const timeouts = (count) =>
  run(function* () {
    for (let i = 0; i < count; i++) yield* Effect.timeout(Effect.yieldNow, 1000);
  });

export const park = (count, whileParked) =>
  run(function* () {
    const gate = Deferred.makeUnsafe();
    const parked = Effect.gen(function* () {
      yield* Deferred.await(gate);
    });
    for (let i = 0; i < count; i++) yield* Effect.forkDetach(parked);
    yield* Effect.yieldNow;
    whileParked();
    yield* Deferred.succeed(gate, undefined);
    yield* Effect.yieldNow;
  });
