import { keepingRegExpStatics } from './regexp-statics.js';
import { shared } from './shared.js';

type Listener = (message: string) => void;

const MAX_PLACES = 100;
const faults = shared('faults', () => ({
  seen: new Map<string, string>(),
  listener: undefined as Listener | undefined,
}));

/** Notes a fault of ours, or of a user's callback, once for each `place`. It never throws, so the program carries on. */
export function warnOnce(place: string, error: unknown): void {
  if (faults.seen.has(place) || faults.seen.size >= MAX_PLACES) return;
  try {
    const message = `${place}: ${error instanceof Error ? error.message : typeof error === 'string' ? error : 'failed'}`;
    faults.seen.set(place, message);
    keepingRegExpStatics(() => faults.listener?.(message));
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
  const missed = faults.listener ? [] : [...faults.seen.values()];
  faults.listener = listener;
  for (const message of missed) listener(message);
}
