import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { lineOf, runCommand, withProgram } from '../support/program.js';

export const isLinux = process.platform === 'linux';
export const fixture = (name) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));
export const frameIn = (file, marker) => ({ file, line: lineOf(file, `// ${marker}`) });

/** Starts an unwatched program, and waits until it says that it is ready. */
export function withTarget(file, options, use) {
  return withProgram(file, { register: false, ...options }, async (target) => {
    await target.until(({ stdout }) => stdout.includes('ready'));
    return use(target);
  });
}

export async function dumpOf({ pid }) {
  const { code, stdout, stderr } = await runCommand(['dump', String(pid), '--format', 'json']);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return JSON.parse(stdout);
}
