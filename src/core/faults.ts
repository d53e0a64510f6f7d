import { keepingRegExpStatics } from './regexp-statics.js';

type Listener = (message: string) => void;

const MAX_PLACES = 100;
const seen = new Map<string, string>();
let log: Listener | undefined;

/** Notes a fault of ours, or of a user's callback, once for each `place`. It never throws, so the program carries on. */
export function warnOnce(place: string, error: unknown): void {
  if (seen.has(place) || seen.size >= MAX_PLACES) return;
  try {
    const message = `${place}: ${error instanceof Error ? error.message : typeof error === 'string' ? error : 'failed'}`;
    seen.set(place, message);
    keepingRegExpStatics(() => log?.(message));
  } catch {
    // As when the stack is full. There is nobody left to tell.
  }
}

/** For a function of ours that Node or a library calls: what `act` throws becomes a warning, and it gives nothing. */
export function contained<Args extends unknown[], Result>(
  place: string,
  act: (...args: Args) => Result,
): (...args: Args) => Result | undefined {
  return (...args) => {
    try {
      return act(...args);
    } catch (error) {
      return void warnOnce(place, error);
    }
  };
}

/** Sends warnings, earlier ones included, to the log. */
export function onWarning(listener: Listener): void {
  const missed = log ? [] : [...seen.values()];
  log = listener;
  for (const message of missed) listener(message);
}
