import { awaits, Waiter } from './awaits.js';

/** On V8's hidden promise for one `await`: the function that it resumes. */
export class Resumption {
  isSettled = false;

  constructor(readonly waiter: Waiter) {}
}

type Mark = Waiter | Resumption;

class Returning {
  constructor(target: object) {
    return target;
  }
}

/** A private field on a foreign object is invisible, and far faster than a WeakMap. */
class Stamp extends Returning {
  #mark: Mark | undefined;

  static write<T extends Mark>(promise: object, mark: T): T {
    const stamped = #mark in promise ? promise : Object.isExtensible(promise) ? new Stamp(promise) : undefined;
    if (stamped) stamped.#mark = mark;
    return mark;
  }

  static read(promise: object): Mark | undefined {
    const mark = #mark in promise ? promise.#mark : undefined;
    // One from an earlier recording has missed all that happened in between.
    return (mark instanceof Resumption ? mark.waiter : mark)?.generation === awaits.generation ? mark : undefined;
  }
}

export const stamp = Stamp.write;
export const stampOf = Stamp.read;

/** The record of a promise, of which nothing is known if it was made while nothing was recorded. */
export function waiterOf(promise: object): Waiter {
  const mark = stampOf(promise);
  return mark instanceof Waiter ? mark : stamp(promise, new Waiter('new', []));
}
