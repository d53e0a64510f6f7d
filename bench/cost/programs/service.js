// A Fastify service. Its first argument says what a request does.
import { createRequire } from 'node:module';
import Fastify from 'fastify';

const ROUTES = {
  async plain() {
    return async (id) => ({ id, name: await Promise.resolve(`item ${id}`) });
  },

  async 'p-limit'() {
    const { default: pLimit } = await import('p-limit');
    const limit = pLimit(10);
    return (id) => limit(async () => ({ id, name: `item ${id}` }));
  },

  query() {
    const pool = openPool();
    return async (id) => (await pool.query(SQL, [id])).rows[0];
  },

  connect() {
    const pool = openPool();
    return async (id) => {
      const client = await pool.connect();
      try {
        return (await client.query(SQL, [id])).rows[0];
      } finally {
        client.release();
      }
    };
  },

  async knex() {
    const { default: connect } = await import('knex');
    const knex = connect({ client: 'pg', connection: process.env.DATABASE_URL, pool: { max: 10 } });
    return async (id) => (await knex.raw('SELECT ?::int AS id', [id])).rows[0];
  },

  async sequelize() {
    const { Sequelize } = await import('sequelize');
    const sequelize = new Sequelize(process.env.DATABASE_URL, { logging: false, pool: { max: 10 } });
    return (id) => sequelize.query(SQL, { bind: [id], plain: true });
  },

  async agent() {
    const { Agent, get } = await import('node:http');
    const { json } = await import('node:stream/consumers');
    const agent = new Agent({ keepAlive: true, maxSockets: 10 });
    const request = () => new Promise((resolve) => get(process.env.UPSTREAM_URL, { agent }, resolve));
    return async () => json(await request());
  },

  async mysql2() {
    const { createPool } = await import('mysql2/promise');
    const pool = createPool({ uri: process.env.MYSQL_URL, connectionLimit: 10 });
    return async (id) => (await pool.query('SELECT ? AS id', [id]))[0][0];
  },

  async undici() {
    const { Pool } = await import('undici');
    const pool = new Pool(process.env.UPSTREAM_URL, { connections: 10 });
    return async () => (await pool.request({ method: 'GET', path: '/' })).body.json();
  },
};

const SQL = "SELECT $1::int AS id, 'item ' || $1 AS name";

function openPool() {
  // OpenTelemetry's hook sees only `require`.
  const pg = createRequire(import.meta.url)('pg');
  return new pg.Pool({ connectionString: process.env.DATABASE_URL, max: 10 });
}

const findItem = await ROUTES[process.argv[2]]();
const app = Fastify();
app.get('/items/:id', async (request) => await findItem(Number(request.params.id)));

process.on('message', () => process.send(process.cpuUsage()));
process.on('disconnect', () => process.exit());
process.send(await app.listen({ host: '127.0.0.1', port: 0 }));
