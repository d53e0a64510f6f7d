import { type AnyFunction, patchMethod } from '../core/patch.js';
import { setImmediate } from '../core/timers.js';

const state = { listeners: new Set<() => boolean>(), isPatched: false };

/**
 * Calls `listener` when the event loop runs dry. If it says that it has revived the program, nobody else hears of that
 * drain: on `beforeExit`, node:test cancels every test that is left, whatever an earlier listener has done.
 */
export function onDrain(listener: () => boolean): () => void {
  state.isPatched ||= patchMethod(process, 'emit', withFirstRefusal);
  state.listeners.add(listener);
  return () => void state.listeners.delete(listener);
}

function withFirstRefusal(emit: AnyFunction): AnyFunction {
  return function (...args) {
    // One at a time and the innermost first, since its answer may free the others.
    const isRevived = args[0] === 'beforeExit' && [...state.listeners].reverse().some((listener) => listener());
    if (!isRevived) return emit.apply(this, args);
    setImmediate(() => {});
    return true;
  };
}
