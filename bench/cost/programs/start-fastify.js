import Fastify from 'fastify';
import { started } from './started.js';

const app = Fastify();
app.get('/', async () => 'ok');
await app.listen({ host: '127.0.0.1', port: 0 });
started();
