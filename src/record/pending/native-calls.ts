import { captureSite } from '../../core/call-site.js';
import type { AnyFunction } from '../../core/patch.js';
import { observers } from './observers.js';
import type { Undo } from './switch.js';

const DEPTH = 20;

/** Tells the line of a call that may block where V8 takes no stack. Gives what tells that it has returned. */
export function noteNativeCall(above: AnyFunction): Undo | undefined {
  const tell = observers.nativeCall;
  if (!tell) return undefined;
  tell(captureSite(DEPTH, above).frames);
  return () => tell(undefined);
}
