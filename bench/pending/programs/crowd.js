// Makes a crowd of waits, asks for a dump of itself, and prints what that took.
import { execFile, fork } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import http from 'node:http';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { startWatchdog } from 'futurelock';
import { renderText } from '../../../dist/report/render/text.js';
import { cpuMs } from '../../support/measure.js';

const COMMAND = fileURLToPath(new URL('../../../dist/cli/main.js', import.meta.url));
const [kind, trace, size] = process.argv.slice(2);
const count = Number(size);
startWatchdog({ trace, threshold: '10m' });

const CROWDS = {
  async awaits() {
    const wakers = (globalThis.wakers = []);
    const turn = () => new Promise((resolve) => wakers.push(resolve));
    const work = async () => void (await turn());
    for (let each = 0; each < count; each++) void work();
  },

  async requests() {
    const cache = (globalThis.cache = new EventEmitter());
    let open = 0;
    const server = http.createServer(() => void (++open === count && cache.emit('full')));
    await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening');
    fork(new URL('clients.js', import.meta.url), [server.address().port, size], { execArgv: [] });
    await once(cache, 'full');
  },
};

await CROWDS[kind]();
let report;
const ms = await cpuMs(async () => {
  const args = [COMMAND, 'dump', String(process.pid), '--format', 'json', ...(trace === 'all' ? [] : ['--deep'])];
  report = JSON.parse((await promisify(execFile)(process.execPath, args)).stdout);
});
const counted = Math.max(...report.pending.filter(({ idle }) => !idle).map((entry) => entry.count));
process.stdout.write(JSON.stringify({ cpuMs: ms, counted, lines: renderText(report).split('\n').length }), () =>
  process.exit(),
);
