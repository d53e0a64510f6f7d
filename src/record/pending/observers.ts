/** The recorder's own wrappers tell these of each call, so that the program's call passes through one frame of ours. */
import type { Stack } from '../../core/call-site.js';
import type { AnyFunction } from '../../core/patch.js';
import { shared } from '../../core/shared.js';
import type { Undo } from './switch.js';

/** `entry` is the wrapper, above which a stack is captured. */
interface Observers {
  timer(timer: unknown, delay: unknown, entry: AnyFunction): void;
  /** For `timers/promises`, which gives a promise in place of its timer. */
  sleep(promise: object, delay: unknown): void;
  listener(emitter: unknown, event: unknown, listener: unknown, entry: AnyFunction): void;
  /** The thread is about to block at this line or, with none, has returned. */
  nativeCall(stack: Stack | undefined): void;
}

export const observers = shared('pending-observers', (): Partial<Observers> => ({}));

export function observe<Name extends keyof Observers>(name: Name, observer: Observers[Name]): Undo {
  observers[name] = observer;
  return () => void delete observers[name];
}
