/**
 * A throwaway PostgreSQL on a loopback port. Tests share one through `databaseUrl()`; a benchmark starts its own.
 *
 * This file is also vitest's global set-up. That only opens a desk at which tests ask for the URL, so a run that needs
 * no database starts none.
 */
import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { postgresTools } from './postgres-tools.js';

const DESK_VARIABLE = 'TEST_POSTGRES_DESK';
const LOOPBACK = '127.0.0.1';
const NOBODY = 65534;
const PORT_ATTEMPTS = 3;

const SETTINGS = {
  listen_addresses: LOOPBACK,
  unix_socket_directories: '',
  max_connections: 300,
  shared_buffers: '16MB',
  // Containers have little shared memory.
  dynamic_shared_memory_type: 'mmap',
  fsync: 'off',
  autovacuum: 'off',
  jit: 'off',
};

/** Its input closes when we stop it and when we are killed, so neither the server nor its files outlive us. */
const JANITOR = 'cat; "$2/pg_ctl" stop -D "$1/data" -m immediate; rm -rf "$1"';

/** The URL of the server that this vitest run shares. Keep to temporary tables, or to names that are your test's own. */
export async function databaseUrl() {
  const port = process.env[DESK_VARIABLE];
  if (!port) throw new Error('databaseUrl() works only under vitest. Elsewhere, call startPostgres().');
  const { url, error } = JSON.parse(await text(net.connect(Number(port), LOOPBACK)));
  if (error) throw new Error(error);
  return url;
}

export async function setup() {
  let starting;
  const desk = await listen(async (asker) => {
    asker.on('error', () => {});
    const answer = await (starting ??= startPostgres().catch((error) => ({ error: error.message })));
    asker.end(JSON.stringify(answer));
  });
  process.env[DESK_VARIABLE] = String(desk.address().port);
  return async () => {
    desk.close();
    await (await starting)?.stop?.();
  };
}

/** @returns {Promise<{ url: string, stop(): Promise<void> }>} */
export async function startPostgres() {
  const home = fs.mkdtempSync(join(tmpdir(), 'futurelock-postgres-'));
  const { bin, env } = toolsFor(home);
  // PostgreSQL will not run as root.
  const owner = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  const options = { ...owner, cwd: '/', env: { PATH: process.env.PATH, LC_ALL: 'C', ...env } };
  const janitor = spawn('sh', ['-c', JANITOR, 'janitor', home, bin], {
    ...options,
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  const cleanedUp = once(janitor, 'exit');
  const stop = async () => {
    janitor.stdin.end();
    await cleanedUp;
    fs.rmSync(home, { recursive: true, force: true });
  };
  const runTool = (tool, ...args) =>
    execFileSync(join(bin, tool), ['-D', join(home, 'data'), ...args], { ...options, stdio: 'pipe' });

  try {
    const password = randomUUID();
    fs.writeFileSync(join(home, 'password'), password);
    if (owner.uid) execFileSync('chown', ['-hR', `${NOBODY}:${NOBODY}`, home]);
    runTool('initdb', '-U', 'postgres', '-A', 'password', '--pwfile', join(home, 'password'), '-E', 'UTF8', '-N');
    const port = await startOnFreePort(runTool, join(home, 'log'));
    return { url: `postgres://postgres:${password}@${LOOPBACK}:${port}/postgres`, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

function toolsFor(home) {
  try {
    return postgresTools(home);
  } catch (error) {
    fs.rmSync(home, { recursive: true, force: true });
    throw error;
  }
}

/** Another process may take the port between our finding it and the server's binding it. */
async function startOnFreePort(runTool, log) {
  for (let attempt = 1; ; attempt++) {
    const probe = await listen();
    const { port } = probe.address();
    await once(probe.close(), 'close');
    const flags = Object.entries({ ...SETTINGS, port }).map(([name, value]) => `-c ${name}=${value}`);
    try {
      runTool('pg_ctl', 'start', '--wait', '-l', log, '-o', flags.join(' '));
      return port;
    } catch (cause) {
      if (attempt < PORT_ATTEMPTS) continue;
      throw new Error(`PostgreSQL did not start:\n${fs.existsSync(log) ? fs.readFileSync(log, 'utf8') : ''}`, {
        cause,
      });
    }
  }
}

async function listen(onConnection) {
  const server = net.createServer(onConnection).listen(0, LOOPBACK);
  await once(server, 'listening');
  return server;
}
