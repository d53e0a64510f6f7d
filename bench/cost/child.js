import { fork } from 'node:child_process';

const REGISTER = import.meta.resolve('futurelock/register');

/** Starts one of `programs/`. `next()` resolves with its next message. */
export function start(name, { watched, args = [], execArgv = [], env = {} }) {
  const child = fork(new URL(`programs/${name}.js`, import.meta.url), args.map(String), {
    execArgv: [...execArgv, ...(watched ? ['--import', REGISTER] : [])],
    env: { ...process.env, ...env },
  });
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
