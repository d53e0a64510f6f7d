// Goes through every kind of wrapper and hook, round after round, and prints what it saw of each.
/* eslint-disable futurelock/release-on-all-paths, futurelock/no-yield-while-holding -- the generator is read to its end */
import { spawn, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { watch } from 'node:fs';
import http from 'node:http';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { finished, pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import AsyncLock from 'async-lock';
import { Mutex, Semaphore, withTimeout } from 'async-mutex';
import { RateLimit, Sema } from 'async-sema';
import express from 'express';
import Fastify from 'fastify';
import fastq from 'fastq';
import { createPool } from 'generic-pool';
import Koa from 'koa';
import pLimit from 'p-limit';
import PQueue from 'p-queue';
import { Pool as TarnPool } from 'tarn';
import { fetch as undiciFetch, Pool } from 'undici';

const twice = (work) => Promise.all([work(1), work(2)]);
const later = async (value) => {
  await null;
  return value;
};

/** Two callers, the second of which has to wait. */
const guarded = (acquire, release) =>
  twice(async (value) => {
    const guard = await acquire();
    await later();
    release(guard);
    return value;
  });

async function served(handler, request) {
  const server = http.createServer(handler);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const result = await request(`http://127.0.0.1:${server.address().port}`);
  server.close();
  server.closeAllConnections();
  return result;
}

const ok = (_, response) => response.end('ok');
const get = async (url, agent) => text((await once(http.get(url, { agent }), 'response'))[0]);

const USES = {
  setTimeout: () => new Promise((resolve) => setTimeout(resolve, 0, 'late')),
  setInterval: () => clearInterval(setInterval(() => {}, 1000)),
  setImmediate: () => new Promise((resolve) => setImmediate(resolve, 'soon')),
  sleep: () => sleep(0, 'slept'),
  signal: () => AbortSignal.timeout(1000).aborted,
  combinators: () => Promise.all(['allSettled', 'race', 'any'].map((name) => Promise[name]([later(1), 2]))),
  listeners() {
    const emitter = new EventEmitter();
    const heard = new Promise((resolve) => emitter.on('word', resolve));
    new EventTarget().addEventListener('word', () => {});
    emitter.emit('word', 'hello');
    return heard;
  },
  async generator() {
    const mutex = new Mutex();
    const values = [];
    async function* rows() {
      const release = await mutex.acquire();
      yield* [1, 2];
      release();
    }
    for await (const value of rows()) values.push(value);
    return values;
  },
  mutex(mutex = withTimeout(new Mutex(), 60_000)) {
    return guarded(
      () => mutex.acquire(),
      (release) => release(),
    );
  },
  semaphore: (semaphore = new Semaphore(1)) => twice((value) => semaphore.runExclusive(() => later(value))),
  sema: (sema = new Sema(1)) =>
    guarded(
      () => sema.acquire(),
      () => sema.release(),
    ),
  rateLimit: () => RateLimit(10, { timeUnit: 1 })(),
  limit: (limit = pLimit(1)) => twice((value) => limit(later, value)),
  queue: (queue = new PQueue({ concurrency: 1 })) => twice((value) => queue.add(() => later(value))),
  promiseQueue: (queue = fastq.promise(later, 1)) => twice((value) => queue.push(value)),
  callbackQueue(queue = fastq((value, done) => queueMicrotask(() => done(null, value)), 1)) {
    return twice((value) => new Promise((resolve) => queue.push(value, (_, result) => resolve(result))));
  },
  keyedLock: (lock = new AsyncLock()) => twice((value) => lock.acquire(['a', 'b'], (done) => done(null, value))),
  async genericPool(pool = createPool({ create: () => later({}), destroy: later }, { max: 1 })) {
    return guarded(
      () => pool.acquire(),
      (item) => pool.release(item),
    );
  },
  async tarn(pool = new TarnPool({ create: () => later({}), destroy() {}, min: 0, max: 1 })) {
    const values = await guarded(
      () => pool.acquire().promise,
      (item) => pool.release(item),
    );
    await pool.destroy();
    return values;
  },
  agent: (agent = new http.Agent({ maxSockets: 1 })) => served(ok, (url) => twice(() => get(url, agent))),
  undici: () =>
    served(ok, async (url) => {
      const dispatcher = new Pool(url, { connections: 1 });
      const requested = await (await dispatcher.request({ method: 'GET', path: '/' })).body.text();
      return [requested, await (await undiciFetch(url, { dispatcher })).text(), await dispatcher.close()];
    }),
  express: () => served(express().use('/in/', express.Router().get('/:id', ok)), (url) => get(`${url}/in/1`)),
  koa: () => served(new Koa().use((context) => (context.body = 'ok')).callback(), get),
  async fastify(app = Fastify()) {
    app.addHook('onRequest', async () => {}).get('/', async () => 'ok');
    await app.ready();
    return served(app.routing, get);
  },
  child: () => text(spawn('echo', ['out']).stdout),
  childInSync: () => spawnSync('echo', ['out']).stdout.toString(),
  watcher: () => watch(import.meta.dirname).close(),
  pipeline: () => pipeline(Readable.from(['a']), createHash('md5').setEncoding('hex'), text),
  finished: () => finished(Readable.from(['a']).resume()),
  webStreams: () =>
    text(
      Readable.toWeb(Readable.from(['a']))
        .pipeThrough(new TransformStream())
        .tee()[0],
    ),
};

const lastMatch = () =>
  ['input', 'leftContext', 'lastMatch', 'rightContext', '$1', '$2', '$3', '$+'].map((key) => RegExp[key]).join('|');
const seen = {};
const matches = {};
let rounds = 0;
do {
  for (const [name, use] of Object.entries(USES)) {
    /(?<=(\w+)=)(\d+)(x)?(?=;(\w))/.test('first;delay=5;last');
    const using = use();
    matches[name] ??= lastMatch();
    const result = JSON.stringify(await using) ?? 'nothing';
    if (!(seen[name] ??= []).includes(result)) seen[name].push(result);
  }
  rounds++;
} while (globalThis.wantsAnotherRound?.(rounds));
console.log(JSON.stringify({ seen, matches, thrown: globalThis.countThrown?.() }));
