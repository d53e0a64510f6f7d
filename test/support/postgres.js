/** The server that most tests and benchmarks want. */
import { serverUrl, startServer } from './servers.js';

export const databaseUrl = () => serverUrl('postgres');
export const startPostgres = () => startServer('postgres');
