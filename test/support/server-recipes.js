/**
 * How to run each server. A recipe prepares its files in `home`, where `run` runs a program as the server's account.
 * It gives what the server prints when it is ready, and for a port, its command and its URL.
 */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { debianTools, findMongod } from './server-tools.js';

export const LOOPBACK = '127.0.0.1';

const POSTGRES_SETTINGS = {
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

export const RECIPES = {
  postgres({ home, password, run }) {
    const tools = { debianPackage: 'postgresql', programs: ['initdb', 'postgres'], variable: 'POSTGRES_BIN' };
    const { paths, env } = debianTools(home, tools);
    writeFileSync(join(home, 'password'), password);
    run(env, paths[0], '-D', 'data', '-U', 'postgres', '-A', 'password', '--pwfile', 'password', '-E', 'UTF8', '-N');
    const settings = Object.entries(POSTGRES_SETTINGS).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
    return {
      env,
      // On this one it stops at once, and takes its shared memory with it.
      signal: 'QUIT',
      ready: 'ready to accept connections',
      command: (port) => [paths[1], '-D', 'data', '-p', port, ...settings],
      url: (port) => `postgres://postgres:${password}@${LOOPBACK}:${port}/postgres`,
    };
  },

  mariadb({ home, password, run }) {
    const programs = ['mariadb-install-db', 'mariadbd'];
    const { paths, env, root } = debianTools(home, {
      debianPackage: 'mariadb-server',
      programs,
      variable: 'MARIADB_BIN',
    });
    const common = ['--no-defaults', `--datadir=${home}/data`, ...(root ? [`--basedir=${root}/usr`] : [])];
    common.push('--innodb-log-file-size=8M', '--innodb-buffer-pool-size=32M', '--innodb-flush-log-at-trx-commit=0');
    run(env, paths[0], ...common, '--skip-test-db');
    const user = `app@'${LOOPBACK}'`;
    const setUp = [
      'CREATE DATABASE IF NOT EXISTS app;',
      `CREATE USER IF NOT EXISTS ${user} IDENTIFIED BY '${password}';`,
      `GRANT ALL ON *.* TO ${user} WITH GRANT OPTION;`,
    ];
    writeFileSync(join(home, 'set-up.sql'), `${setUp.join('\n')}\n`);
    const flags = [`--bind-address=${LOOPBACK}`, '--skip-name-resolve', '--max-connections=300'];
    flags.push(`--socket=${home}/socket`, `--init-file=${home}/set-up.sql`);
    return {
      env,
      ready: 'ready for connections',
      command: (port) => [paths[1], ...common, ...flags, `--port=${port}`],
      url: (port) => `mysql://app:${password}@${LOOPBACK}:${port}/app`,
    };
  },

  redis({ home, password }) {
    const tools = { debianPackage: 'redis-server', programs: ['redis-server'], variable: 'REDIS_BIN' };
    const { paths, env } = debianTools(home, tools);
    return {
      env,
      ready: 'Ready to accept connections',
      command: (port) => [paths[0], '--port', port, '--bind', LOOPBACK, '--requirepass', password, '--save', ''],
      url: (port) => `redis://:${password}@${LOOPBACK}:${port}`,
    };
  },

  mongodb({ home }) {
    const mongod = findMongod();
    if (!mongod) throw new Error('No MongoDB was found. Install it, or set MONGODB_BIN.');
    return {
      // It runs as root too, and nobody else may be able to reach it.
      account: {},
      ready: 'Waiting for connections',
      command: (port) => [mongod, '--dbpath', home, '--port', port, '--bind_ip', LOOPBACK, '--nounixsocket'],
      url: (port) => `mongodb://${LOOPBACK}:${port}/app`,
    };
  },
};
