import { shared } from './shared.js';

type Listener = (message: string) => void;

const MAX_PLACES = 100;
const faults = shared('faults', () => ({
  seen: new Map<string, string>(),
  listener: undefined as Listener | undefined,
}));

/** Notes a fault of ours, or of a user's callback, once for each `place`. The program carries on. */
export function warnOnce(place: string, error: unknown): void {
  if (faults.seen.has(place) || faults.seen.size >= MAX_PLACES) return;
  const message = `${place}: ${error instanceof Error ? error.message : typeof error === 'string' ? error : 'failed'}`;
  faults.seen.set(place, message);
  faults.listener?.(message);
}

/** Sends warnings, earlier ones included, to the log. */
export function onWarning(listener: Listener): void {
  const missed = faults.listener ? [] : [...faults.seen.values()];
  faults.listener = listener;
  for (const message of missed) listener(message);
}
