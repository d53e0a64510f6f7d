/** What only repeated looks can tell: how long a request has been open, and when a socket last moved a byte. */
import { shared } from '../../core/shared.js';

interface Sighting {
  /** When it was first seen with this many bytes. */
  at: number;
  bytes: number;
}

const sightings = shared('pending-sightings', () => new WeakMap<object, Sighting>());

/** Since when `subject` has been seen with its count of `bytes` unchanged. The true time is up to one look earlier. */
export function unchangedSince(subject: object, bytes: number, time: number): number {
  const known = sightings.get(subject);
  if (known?.bytes === bytes) return known.at;
  sightings.set(subject, { at: time, bytes });
  return time;
}
