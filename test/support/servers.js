/**
 * Throwaway database servers on loopback ports. Tests share one of each through `serverUrl`; a benchmark starts its own.
 *
 * `setup` is vitest's global set-up. It only opens a desk at which tests ask for a URL, so a run starts no server that
 * it does not need.
 */
import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { LOOPBACK, RECIPES } from './server-recipes.js';

const DESK_VARIABLE = 'TEST_SERVER_DESK';
const NOBODY = 65534;
const PORT_ATTEMPTS = 3;
export const VARIABLES = { postgres: 'DATABASE_URL', mariadb: 'MYSQL_URL', redis: 'REDIS_URL', mongodb: 'MONGODB_URL' };

/** Its input closes when we stop it and when we are killed, so neither the server nor its files outlive us. */
const JANITOR = `
  exec 3<&0
  ("$@" & echo $! > pid; wait $!; echo "$ENDED") 2>&1 &
  cat <&3
  kill -"$SIGNAL" "$(cat pid)"
  wait
  rm -rf "$PWD"`;
const ENDED = 'The server has ended.';

/** The URL of the server that this vitest run shares. Keep to temporary tables, or to names that are your test's own. */
export async function serverUrl(name) {
  const port = process.env[DESK_VARIABLE];
  if (!port) throw new Error('serverUrl() works only under vitest. Elsewhere, call startServer().');
  const { url, error } = JSON.parse(await text(net.connect(Number(port), LOOPBACK).end(name)));
  if (error) throw new Error(error);
  return url;
}

/** The variables through which a fixture finds the named servers. */
export async function serverVariables(...names) {
  return Object.fromEntries(await Promise.all(names.map(async (name) => [VARIABLES[name], await serverUrl(name)])));
}

export async function setup() {
  const servers = {};
  const desk = await listen((asker) => {
    asker.on('error', () => {});
    asker.once('data', async (name) => {
      const answer = await (servers[name] ??= startServer(String(name)).catch((error) => ({ error: error.message })));
      asker.end(JSON.stringify(answer));
    });
  });
  process.env[DESK_VARIABLE] = String(desk.address().port);
  return async () => {
    desk.close();
    await Promise.all(Object.values(servers).map(async (server) => (await server).stop?.()));
  };
}

/** @returns {Promise<{ url: string, stop(): Promise<void> }>} */
export async function startServer(name) {
  // Another process may take the port between our finding it and the server's binding it.
  for (let attempt = 1; ; attempt++) {
    const home = mkdtempSync(join(tmpdir(), `futurelock-${name}-`));
    try {
      return await startIn(home, name);
    } catch (error) {
      rmSync(home, { recursive: true, force: true });
      if (!error.mayBePort || attempt === PORT_ATTEMPTS) throw error;
    }
  }
}

async function startIn(home, name) {
  // PostgreSQL and MariaDB will not run as root.
  const account = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  const optionsWith = (env) => {
    if (account.uid) execFileSync('chown', ['-hR', `${NOBODY}:${NOBODY}`, home]);
    // A MariaDB that starts deletes every temporary table in its TMPDIR, another server's too.
    return { cwd: home, env: { PATH: process.env.PATH, LC_ALL: 'C', TMPDIR: home, ...env } };
  };
  const run = (env, file, ...args) => execFileSync(file, args, { ...account, ...optionsWith(env), stdio: 'pipe' });
  const server = RECIPES[name]({ home, password: randomUUID(), run });

  const probe = await listen();
  const { port } = probe.address();
  await once(probe.close(), 'close');
  const janitor = spawn('sh', ['-c', JANITOR, 'janitor', ...server.command(String(port))], {
    ...(server.account ?? account),
    ...optionsWith({ ...server.env, SIGNAL: server.signal ?? 'KILL', ENDED }),
    detached: true,
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  const cleanedUp = once(janitor, 'exit');
  const stop = async () => {
    janitor.stdin.end();
    await cleanedUp;
  };
  const failure = await untilPrinted(janitor.stdout, server.ready);
  if (failure === undefined) return { url: server.url(port), stop };
  await stop();
  throw Object.assign(new Error(`${name} did not start:\n${failure}`), { mayBePort: true });
}

/** Resolves with nothing once `ready` is printed, or with the log if the server ends first. */
function untilPrinted(output, ready) {
  let log = '';
  return new Promise((resolve) => {
    output.on('data', (chunk) => {
      log = log.slice(-8000) + chunk;
      if (log.includes(ready)) resolve();
      else if (log.includes(ENDED)) resolve(log);
    });
    output.on('end', () => resolve(log));
  });
}

async function listen(onConnection) {
  const server = net.createServer({ allowHalfOpen: true }, onConnection).listen(0, LOOPBACK);
  await once(server, 'listening');
  return server;
}
