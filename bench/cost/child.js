import { fork, spawnSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

const REGISTER = createRequire(import.meta.url).resolve('futurelock/register');
const pathOf = (name) => fileURLToPath(new URL(`programs/${name}.js`, import.meta.url));

/** `mode` is `unwatched`, `opentelemetry` or a trace. */
function launchOptions({ mode, execArgv = [], env = {} }) {
  const all = { ...process.env, ...env };
  if (mode === 'unwatched') return { execArgv, env: all };
  if (mode === 'opentelemetry') return { execArgv: [...execArgv, '--import', pathOf('opentelemetry')], env: all };
  return { execArgv: [...execArgv, '--require', REGISTER], env: { ...all, FUTURELOCK_TRACE: mode } };
}

/** Starts one of `programs/`. `next()` resolves with its next message. */
export function start(name, { args = [], ...options }) {
  const child = fork(pathOf(name), args.map(String), launchOptions(options));
  const ended = new Promise((resolve) => child.on('exit', (code, signal) => resolve(code ?? signal)));
  return {
    next: () =>
      new Promise((resolve, reject) => {
        child.once('message', resolve);
        ended.then((code) => reject(new Error(`${name} ended (${code}) before it had answered`)));
      }),
    ask: () => child.send('cpu'),
    async stop() {
      if (child.connected) child.disconnect();
      await ended;
    },
  };
}

/** Runs a program that sends one message and exits. */
export async function resultOf(name, options) {
  const program = start(name, options);
  const result = await program.next();
  await program.stop();
  return result;
}

/** Runs a program until its event loop is dry, and gives its exit code and what it printed. */
export function outputOf(name, { args = [], ...options }) {
  const { execArgv, env } = launchOptions(options);
  const argv = [...execArgv, pathOf(name), ...args.map(String)];
  const { status, stdout } = spawnSync(process.execPath, argv, {
    env,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  return { code: status, stdout };
}
