import { AsyncResource, executionAsyncId } from 'node:async_hooks';

const LARGEST_SMALL_INTEGER = 2 ** 30 - 1;

/**
 * Carries an `AsyncLocalStorage` context to where a task runs. Every task has one, so its size counts: with a class of its
 * own and a small integer for its trigger, V8 keeps that number in the object and not in a box beside it.
 */
export class AsyncContext extends AsyncResource {
  constructor() {
    const trigger = executionAsyncId();
    super('FuturelockTask', { triggerAsyncId: trigger <= LARGEST_SMALL_INTEGER ? trigger | 0 : trigger });
  }
}
