import { type CallSite, captureFrames, framesOf, isLibraryFile, isOwnFile } from '../../core/call-site.js';
import type { AnyFunction } from '../../core/patch.js';

const FORWARDER = /(^|\.)(on|once|addListener|prependListener|prependOnceListener|write|end)$/;

/**
 * Whose code called `entry`, looking through `events.once` and through overrides of the same method.
 * The first `skipped` frames of Node's are known to be such an override, which may have no name.
 */
export function callerOf(entry: AnyFunction, skipped = 0): 'user' | 'library' | 'node' {
  for (const frame of captureFrames(12, entry)) {
    const file = frame.getFileName();
    if (!file || file === 'node:events' || isOwnFile(file)) continue;
    const caller = file.startsWith('node:') ? 'node' : isLibraryFile(file) ? 'library' : 'user';
    if (caller === 'node' && skipped-- > 0) continue;
    if (caller === 'user' || !FORWARDER.test(frame.getFunctionName() ?? '')) return caller;
  }
  return 'node';
}

export function hasUserFrame(site: CallSite | undefined): boolean {
  const [innermost] = framesOf(site);
  return innermost !== undefined && !isLibraryFile(innermost.file);
}
