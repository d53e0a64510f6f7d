// CPU per request of a Fastify service, all threads included.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Pool } from 'undici';
import { startServer } from '../../test/support/servers.js';
import { median } from '../support/measure.js';
import { start } from './child.js';
import { CONNECTIONS, load } from './load.js';

/** V8 is still compiling after 10,000 requests, and that is no cost of a service that runs for days. */
const WARM_UP_BURSTS = 10;
/** A burst that warms up is this many times as long. */
const WARM_UP_LENGTH = 6;
const BURSTS = 40;
const MODES = ['unwatched', 'unwatched', 'light', 'resources'];

/** By their names in programs/service.js. `burst` is a number of requests that takes about 50 ms. */
export const SERVICES = {
  query: { title: 'pg, `pool.query`', burst: 300, needs: 'DATABASE_URL', hasPeer: true },
  connect: { title: 'pg, `pool.connect`', burst: 300, needs: 'DATABASE_URL', hasPeer: true },
  'p-limit': { title: 'p-limit, no I/O', burst: 1000 },
  knex: { title: 'knex', burst: 250, needs: 'DATABASE_URL' },
  sequelize: { title: 'Sequelize', burst: 250, needs: 'DATABASE_URL' },
  mysql2: { title: 'mysql2, `pool.query`', burst: 300, needs: 'MYSQL_URL' },
  undici: { title: 'undici, `connections: 10`', burst: 300, needs: 'UPSTREAM_URL' },
  agent: { title: '`http.Agent`, `maxSockets: 10`', burst: 300, needs: 'UPSTREAM_URL' },
  plain: { title: 'Nothing to watch', burst: 1000 },
};

const SERVERS = {
  DATABASE_URL: () => startServer('postgres'),
  MYSQL_URL: () => startServer('mariadb'),
  UPSTREAM_URL: startUpstream,
};

export async function* requests({ rounds, services }) {
  yield ['CPU per request', 'Unwatched', 'Its twin', '`light`', '`resources`', 'OpenTelemetry'];
  const servers = {};
  try {
    for (const name of services) {
      const { title, burst, needs, hasPeer } = SERVICES[name];
      const env = needs && { [needs]: (servers[needs] ??= await SERVERS[needs]()).url };
      const modes = hasPeer ? [...MODES, 'opentelemetry'] : MODES;
      const runs = [];
      for (let round = 0; round < rounds; round++) runs.push(await compare(name, modes, burst, env));
      const ratio = (at, baseOf) => `${median(runs.map((run) => run[at] / baseOf(run))).toFixed(2)}×`;
      const [first, both] = [(run) => run[0], (run) => (run[0] + run[1]) / 2];
      const base = `${median(runs.map(both)).toFixed(0)} µs`;
      yield [title, base, ratio(1, first), ratio(2, both), ratio(3, both), hasPeer ? ratio(4, both) : ''];
    }
  } finally {
    await Promise.all(Object.values(servers).map((server) => server.stop()));
  }
}

/** Microseconds for each mode. The copies take short bursts in turn, so a change in the machine's speed falls on all. */
async function compare(name, modes, burst, env) {
  const copies = await Promise.all(modes.map((mode) => startService(name, mode, env)));
  try {
    for (let turn = 0; turn < WARM_UP_BURSTS; turn++) {
      for (const copy of copies) await copy.burst(burst * WARM_UP_LENGTH);
    }
    const totals = modes.map(() => 0);
    for (let turn = 0; turn < BURSTS; turn++) {
      for (const place of copies.keys()) {
        const at = (turn + place) % copies.length;
        totals[at] += await copies[at].burst(burst);
      }
    }
    return totals.map((us) => us / BURSTS / burst);
  } finally {
    await Promise.all(copies.map((copy) => copy.stop()));
  }
}

async function startService(name, mode, env) {
  const program = start('service', { mode, args: [name], env });
  const client = new Pool(await program.next(), { connections: CONNECTIONS });
  const cpu = async () => {
    program.ask();
    const { user, system } = await program.next();
    return user + system;
  };
  return {
    async burst(count) {
      const before = await cpu();
      await load(client, count);
      return (await cpu()) - before;
    },
    async stop() {
      await client.close();
      await program.stop();
    },
  };
}

async function startUpstream() {
  const server = createServer((_, response) => response.end('{"id":1}')).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return { url: `http://127.0.0.1:${server.address().port}`, stop: () => server.close() };
}
