/** Hears that the thread may be ending: its event loop has run dry, or it was told to shut down. */
import { captureFrames } from '../core/call-site.js';
import { openEntries, UNSETTLED_AWAIT } from '../core/entries.js';
import { contained } from '../core/faults.js';
import { observeMethod, type Undo } from '../core/patch.js';
import { setImmediate } from '../core/timers.js';

const FAULT = 'The end of the program could not be examined';

export interface DrainListener {
  /** The event loop has run dry, perhaps not for good. Microtasks will still run. */
  onDry(): void;
  /** Nothing can run, and an entry is still open. Whatever is done about it may revive the event loop. */
  onStuckEntries(): void;
  /** The thread is ending: by itself if `drained`, or else through `process.exit()` or an uncaught error. */
  onExit(drained: boolean, codeIsTheApps: boolean): void;
}

/**
 * Tells a final drain of the event loop from one that another `beforeExit` listener undoes.
 *
 * With no entry open, the verdict waits for `exit`, and the program sees nothing. An entry has to be rejected while
 * code can still run, so the loop is given one more turn, and the drain after it is final if nobody else revived it.
 */
export function watchForDrain(listener: DrainListener): Undo {
  let dry = false;
  let quiet = false;
  let drains = 0;
  let codeWhenDry: typeof process.exitCode;

  const onBeforeExit = contained(FAULT, () => {
    listener.onDry();
    dry = true;
    drains++;
    codeWhenDry = process.exitCode;
    const final = quiet;
    quiet = false;
    const entries = openEntries.size;
    if (entries > 0 && final) listener.onStuckEntries();
    // A rejected entry may unblock another, or lead to a new one.
    if (entries > 0 && (!final || openEntries.size < entries)) turnOnce(!final);
    else whenRevived(() => (dry = false));
  });

  const turnOnce = (trial: boolean): void => {
    const drain = drains;
    // One that is left over from an earlier drain runs in the turn that we give the loop, and means nothing.
    setImmediate(() => whenRevived(() => drain === drains && (dry = quiet = false)));
    const active = process.getActiveResourcesInfo().length;
    // After the other listeners. What they start and finish within one turn would not show in `whenRevived`.
    process.nextTick(() => (quiet = trial && process.getActiveResourcesInfo().length <= active));
  };

  const onExit = contained(FAULT, () => {
    const code = Number(process.exitCode ?? 0);
    listener.onExit(dry && !isForcedExit(), code !== 0 && (code !== UNSETTLED_AWAIT || Number(codeWhenDry) === code));
  });

  process.prependListener('beforeExit', onBeforeExit).on('exit', onExit);
  return () => void process.off('beforeExit', onBeforeExit).off('exit', onExit);
}

/** An unreferenced immediate runs only if something else keeps the loop turning. */
function whenRevived(callback: () => void): void {
  setImmediate(callback).unref();
}

/** A revived loop may exit before its first immediate, so the stack has the last word. */
function isForcedExit(): boolean {
  return captureFrames(30).some((frame) =>
    /^node:internal\/process\/(per_thread|execution)$/.test(frame.getFileName() ?? ''),
  );
}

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
