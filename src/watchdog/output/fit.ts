/** Container runtimes split a line at 16 kB, and the halves are no longer JSON. */

interface Limits {
  frames: number;
  items: number;
  characters: number;
}

interface Counted {
  count: number;
  durationMs?: number;
  type?: string;
}

/** The rest is for the fields that the app's logger adds. */
const MAX_BYTES = 14_000;
const EVER_TIGHTER: Limits[] = [
  { frames: 10, items: 20, characters: 2000 },
  { frames: 6, items: 10, characters: 1000 },
  { frames: 4, items: 6, characters: 600 },
  { frames: 3, items: 3, characters: 400 },
  { frames: 1, items: 2, characters: 200 },
  { frames: 1, items: 1, characters: 60 },
];

/** `entry`, with its stacks and lists cut as little as will fit it on one line. The most telling come first in each. */
export function fitted<T extends object>(entry: T): T & { shortened?: true } {
  let shortened = entry;
  for (const limits of EVER_TIGHTER) {
    if (Buffer.byteLength(JSON.stringify(shortened)) <= MAX_BYTES) break;
    shortened = { ...(cut(entry, limits) as T), shortened: true };
  }
  return shortened;
}

function cut(value: unknown, limits: Limits): unknown {
  if (typeof value === 'string')
    return value.length > limits.characters ? `${value.slice(0, limits.characters)}…` : value;
  if (typeof value !== 'object' || value === null) return value;
  if (!Array.isArray(value)) {
    return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, cut(inner, limits)]));
  }
  const length = value[0]?.line === undefined ? limits.items : limits.frames;
  const kept = value.slice(0, length).map((item) => cut(item, limits));
  return value[length]?.count === undefined ? kept : [...kept, theRest(value.slice(length))];
}

/** Holders, waiters and what is pending are still counted. */
function theRest(rest: Counted[]): object {
  const count = rest.reduce((sum, each) => sum + each.count, 0);
  const { type } = rest[0]!;
  if (type) return { type, label: 'others, not listed', count, stack: [], idle: true };
  return { stack: [], count, durationMs: Math.max(...rest.map(({ durationMs = 0 }) => durationMs)) };
}
