import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { lineOf } from '../support/program.js';

export const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

/** The error that `promise` rejects with. */
export function failureOf(promise: Promise<unknown>) {
  return promise.then(
    () => Promise.reject(new Error('It passed.')),
    (error) => error,
  );
}

/** Gives `name.ts:12:` for the line of `file` that ends with the comment `// marker`. */
export function placesIn(file: string | URL) {
  const path = fileURLToPath(file);
  return (marker: string) => `${basename(path)}:${lineOf(path, `// ${marker}`)}:`;
}
