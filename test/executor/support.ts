import { expect } from 'vitest';
import { sleep } from '../../dist/index.js';
import { VirtualRuntime } from '../../dist/executor/virtual-runtime.js';

let current;

/** Runs `main` to its end under virtual time, and returns or throws its outcome. */
export function play(main, schedule?) {
  const runtime = (current = new VirtualRuntime(schedule));
  const task = runtime.spawn(main);
  task.isClaimed = true;
  runtime.run();
  const hasFinished = task.isOver;
  runtime.abortAll();
  if (!hasFinished) throw new Error('The main future hung.');
  return task.deliver(undefined);
}

/** The virtual time, inside `play`. */
export const clock = () => current.now();

export function* after(ms, value?) {
  yield* sleep(ms);
  return value;
}

export function* failAfter(ms, error) {
  yield* sleep(ms);
  throw error;
}

/** Runs `future`, and logs `label` however it ends. */
export function* logged(log, label, future) {
  try {
    return yield* future;
  } finally {
    log.push(label);
  }
}

export function* holding(request, future) {
  const guard = yield* request;
  try {
    return yield* future;
  } finally {
    guard.release();
  }
}

export function* errorOf(future) {
  try {
    yield* future;
  } catch (error) {
    return error;
  }
  throw new Error('The future did not throw.');
}

/** Matches an error of ours by its code, and by a part of its message. */
export function refusal(code, message = '') {
  return expect.objectContaining({ code: `ERR_FUTURELOCK_${code}`, message: expect.stringContaining(message) });
}
