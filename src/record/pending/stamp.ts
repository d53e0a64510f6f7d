import { privateField } from '../stamps.js';
import { awaits, Waiter } from './awaits.js';

/** On V8's hidden promise for one `await`: the function that it resumes. */
export class Resumption {
  isSettled = false;

  constructor(readonly waiter: Waiter) {}
}

type Mark = Waiter | Resumption;

const marks = privateField<Mark>();

export function stamp<T extends Mark>(promise: object, mark: T): T {
  marks.set(promise, mark);
  return mark;
}

export function stampOf(promise: object): Mark | undefined {
  const mark = marks.get(promise);
  // One from an earlier recording has missed all that happened in between.
  return (mark instanceof Resumption ? mark.waiter : mark)?.generation === awaits.generation ? mark : undefined;
}

/** The record of a promise, of which nothing is known if it was made while nothing was recorded. */
export function waiterOf(promise: object): Waiter {
  const mark = stampOf(promise);
  return mark instanceof Waiter ? mark : stamp(promise, new Waiter('new', []));
}
