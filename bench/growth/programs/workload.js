// Does `size` of one kind of work, and ends. The kinds that hang leave that many waits.
import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { runInThisContext } from 'node:vm';
import { Mutex } from 'async-mutex';
import pLimit from 'p-limit';

const [kind, size] = [process.argv[2], Number(process.argv[3])];
const times = (make) => Array.from({ length: size }, (_, index) => make(index));
/** A function at a line of its own, as in a program with that many. */
const atOwnLine = (index, source) =>
  runInThisContext(source, { filename: import.meta.filename, lineOffset: 100 + index });

const KINDS = {
  jobs() {
    const limit = pLimit(10);
    return Promise.all(times((index) => limit(async () => index)));
  },
  timers: () => Promise.all(times((index) => sleep(index % 50))),
  async streams() {
    for (let index = 0; index < size; index++) {
      await pipeline(Readable.from(['a', 'b']), new Writable({ write: (_chunk, _encoding, done) => done() }));
    }
  },
  async requests() {
    const server = createServer((_, response) => response.end()).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const address = { host: '127.0.0.1', port: server.address().port };
    for (let index = 0; index < size; index++) await once((await once(get(address), 'response'))[0].resume(), 'end');
    server.close().closeAllConnections();
  },
  waits: () => Promise.all(times((index) => atOwnLine(index, 'async () => await new Promise(() => {})')())),
  deadlocks() {
    const reenter = (index) => atOwnLine(index, '(lock) => lock.runExclusive(() => lock.runExclusive(() => {}))');
    return Promise.all(times((index) => reenter(index)(new Mutex())));
  },
  waiters() {
    const limit = pLimit(1);
    const queue = (index) => atOwnLine(index, 'async (limit) => await limit(() => {})');
    return limit(() => Promise.all(times((index) => queue(index)(limit))));
  },
};

await KINDS[kind]();
