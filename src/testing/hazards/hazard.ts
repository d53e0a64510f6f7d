import type { Stack } from '../../core/call-site.js';
import { printable } from '../../report/render/phrases.js';
import { placeOf } from '../failure.js';

const FIXES = {
  'lock-order': 'Take these locks in one order everywhere, or release one before asking for the next.',
  'nested-acquire': 'Pass what is already held to the inner step, or release it before asking again.',
  'unpolled-holder': 'Finish the future or drop it before the task waits for anything else, or spawn it.',
  'lost-message': 'Wait for sender.reserve() instead, and send with its permit; or pin the send, and keep polling it.',
  'never-polled': 'A future does nothing until it is polled. Put yield* before it, or spawn it.',
};

export type HazardName = keyof typeof FIXES;
export type HazardLevel = 'off' | 'warn' | 'error';

export const HAZARD_NAMES = Object.keys(FIXES) as HazardName[];

/** Something that did no harm in this run, and could in another. It is never a finding. */
export interface Hazard {
  name: HazardName;
  /** One sentence. */
  summary: string;
  /** The lines involved, each with a phrase that says what happened there. */
  places: { what: string; stack: Stack }[];
  /** For `nested-acquire`: how many callers at once would deadlock. */
  concurrency?: number;
  fix: string;
}

export function fixFor(name: HazardName): string {
  return FIXES[name];
}

export function renderHazard({ name, summary, places, fix }: Hazard): string {
  const lines = places.map(({ what, stack }) => `  ${printable(what)} at ${placeOf(stack)}`);
  return [`hazard (${name}): ${printable(summary)}`, ...lines, `  Fix: ${fix}`].join('\n');
}
