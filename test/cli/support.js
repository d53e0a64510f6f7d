import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { COMMAND, lineOf, Program, runCommand } from '../support/program.js';

export const TARGET = fileURLToPath(new URL('fixtures/target.js', import.meta.url));
export const OWN_PORT = '--inspect-port=127.0.0.1:0';
export const isLinux = process.platform === 'linux';

/** A program that ends with the test. */
export function start(script, options) {
  const program = new Program(script, { register: false, ...options });
  onTestFinished(() => program.stop());
  return program;
}

/** An unwatched process, with an inspector port of its own. */
export async function startTarget(mode, options) {
  const target = start(TARGET, { args: [mode], nodeArgs: [OWN_PORT], ...options });
  await target.until(({ stdout }) => stdout);
  return target;
}

/** What the target itself says of its inspector, its globals and its traps. */
export async function stateOf(target) {
  const from = target.stdout.length;
  target.child.stdin.write('\n');
  return JSON.parse(await target.until(({ stdout }) => /^\{.*\}\n/m.exec(stdout.slice(from))?.[0]));
}

export function attach(pid, ...flags) {
  return runCommand(['dump', String(pid), '--attach', ...flags]);
}

export function startAttaching(pid) {
  return start(COMMAND, { args: ['dump', String(pid), '--attach'] });
}

export async function reportOf(pid, ...flags) {
  const { code, stdout, stderr } = await attach(pid, ...flags, '--format', 'json');
  if (code !== 0) throw new Error(stderr);
  return JSON.parse(stdout);
}

export function frameAt(marker) {
  return { file: TARGET, line: lineOf(TARGET, `// ${marker}`) };
}
