import { fileURLToPath } from 'node:url';
import { lineOf } from '../support/program.js';

export const fixture = (name) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));

/** What a finding about `deadlock()` must match. */
export const WEDGE = deadlockIn(fixture('wedge.js'));

export function deadlockIn(file) {
  const party = (marker) => ({ file, line: lineOf(file, marker) });
  return { kind: 'deadlock', confidence: 'confirmed', holder: party('/ holder'), waiter: party('/ waiter') };
}

export function gist({ kind, confidence, holders, waiters }) {
  const place = ([party]) => ({ file: party?.stack[0]?.file, line: party?.stack[0]?.line });
  return { kind, confidence, holder: place(holders), waiter: place(waiters) };
}

export const findingLines = (log) => log.filter(({ finding }) => finding);

export const warnings = (log) => log.filter(({ event }) => event === 'warning').map(({ msg }) => msg);
