// A Fastify service. Its first argument says what a request does.
import Fastify from 'fastify';

const ROUTES = {
  async plain() {
    return async (id) => ({ id, name: await Promise.resolve(`item ${id}`) });
  },

  async limit() {
    const { default: pLimit } = await import('p-limit');
    const limit = pLimit(10);
    return (id) => limit(async () => ({ id, name: `item ${id}` }));
  },

  async query() {
    const pool = await openPool();
    return async (id) => (await pool.query(SQL, [id])).rows[0];
  },

  async connect() {
    const pool = await openPool();
    return async (id) => {
      const client = await pool.connect();
      try {
        return (await client.query(SQL, [id])).rows[0];
      } finally {
        client.release();
      }
    };
  },
};

const SQL = "SELECT $1::int AS id, 'item ' || $1 AS name";

async function openPool() {
  const { default: pg } = await import('pg');
  return new pg.Pool({ connectionString: process.env.DATABASE_URL, max: 10 });
}

const findItem = await ROUTES[process.argv[2]]();
const app = Fastify();
app.get('/items/:id', async (request) => await findItem(Number(request.params.id)));

process.on('message', () => process.send(process.cpuUsage()));
process.on('disconnect', () => process.exit());
process.send(await app.listen({ host: '127.0.0.1', port: 0 }));
