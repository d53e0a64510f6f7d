import { observeMethod, type Undo } from '../core/patch.js';

/**
 * Tells of each SIGTERM and SIGINT that the app handles. A listener of ours would keep them from ending the process, and
 * libraries count the listeners. Node binds `process.emit` to a signal with its first listener, so earlier ones are not seen.
 */
export function watchForShutdown(onSignal: (signal: string) => void): Undo {
  return observeMethod(Object.hasOwn(process, 'emit') ? process : Object.getPrototypeOf(process), 'emit', {
    before(_, [event]) {
      if (event === 'SIGTERM' || event === 'SIGINT') onSignal(event);
    },
  });
}
