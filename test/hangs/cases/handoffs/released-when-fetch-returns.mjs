// A request that began before the loop releases its guard, and its server is another process.
// expect: unconfirmed
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Mutex } from 'async-mutex';

const source = `const server = require('node:http').createServer((_, response) => setTimeout(() => response.end(() => process.exit()), 3200));
server.listen(0, '127.0.0.1', () => console.log(server.address().port));`;
const child = spawn(process.execPath, ['-e', source], { stdio: ['ignore', 'pipe', 'ignore'] });
const port = parseInt((await once(child.stdout, 'data'))[0]);
child.stdout.destroy();
const gate = new Mutex();
fetch(`http://127.0.0.1:${port}/`).finally(() => gate.release());
await gate.acquire();
await gate.waitForUnlock();
console.log('done');
