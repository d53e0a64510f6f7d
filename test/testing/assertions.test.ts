import { execFile } from 'node:child_process';
import { pbkdf2 } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import http from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Mutex as AsyncMutex } from 'async-mutex';
import { channel, interval, Mutex, pin, select, sleep, spawn, timeout, wait, yieldNow } from 'futurelock';
import { assertDeadlock, assertNoDeadlock, configure, virtualNow } from 'futurelock/testing';
import PQueue from 'p-queue';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { failureOf, pause, placesIn } from './support.js';

const at = placesIn(import.meta.url);
const HOUR = 3_600_000;

function* hold(lock, ms) {
  const guard = yield* lock.lock(); // asks
  try {
    yield* sleep(ms);
  } finally {
    guard.release();
  }
}

function* futurelock() {
  const lock = new Mutex({ name: 'settings' });
  spawn(hold(lock, 2 * HOUR));
  yield* sleep(10);
  const first = pin(hold(lock, 1), { name: 'first' });
  yield* select({ first, timer: sleep(HOUR) });
  yield* hold(lock, 1);
}

async function reenter(queue = new PQueue({ concurrency: 1 })) {
  await queue.add(() => queue.add(() => {}));
}

async function abandon() {
  const mutex = new AsyncMutex();
  const release = await mutex.acquire();
  await Promise.race([mutex.acquire(), pause(1)]); // abandons
  release();
  await mutex.acquire();
}

afterEach(() => {
  configure({});
  vi.unstubAllEnvs();
});

describe.concurrent('with an async function', () => {
  test('gives its result, or its error', async () => {
    expect(await assertNoDeadlock(async () => 1)).toBe(1);
    expect(await assertNoDeadlock(() => 2)).toBe(2);
    await expect(assertNoDeadlock(() => Promise.reject(new RangeError('own')))).rejects.toThrow(RangeError);
    await expect(assertDeadlock(() => Promise.reject(new RangeError('own')))).rejects.toThrow(RangeError);
  });

  test('rejects with the report of a deadlock', async () => {
    const error = await failureOf(assertNoDeadlock(reenter));
    expect(error).toMatchObject({ name: 'HangError', code: 'ERR_FUTURELOCK_HANG' });
    expect(error.report.findings).toMatchObject([{ kind: 'deadlock', confidence: 'confirmed' }]);
  });

  test('answers with a suspicion that lasts, and says that it is one', async () => {
    const { message } = await failureOf(assertNoDeadlock(abandon, { patience: 100 }));
    expect(message).toMatch(/^futurelock \(suspected\).*This is not proved/s);
    expect(message).toContain(at('abandons'));
  });

  test('sits out a suspicion for as long as a timer of its own is pending', async () => {
    const handOver = async () => {
      const mutex = new AsyncMutex();
      const stored = [];
      setTimeout(() => stored[0](), 900);
      await (async () => void stored.push(await mutex.acquire()))();
      return mutex.runExclusive(() => 'got it');
    };
    expect(await assertNoDeadlock(handOver, { threshold: 20, patience: 50 })).toBe('got it');
  });

  test('sits out a suspicion for as long as a listener of the holder may end it', async () => {
    const mutex = new AsyncMutex();
    const launch = async () => {
      const release = await mutex.acquire();
      execFile('sleep', ['0.8']).on('exit', release);
    };
    const body = () => launch().then(() => mutex.runExclusive(() => 'got it'));
    expect(await assertNoDeadlock(body, { threshold: 20, patience: 50 })).toBe('got it');
  });

  test('answers for an unread body, although its sockets stay open', async ({ onTestFinished }) => {
    const server = http.createServer((_, response) => response.end('x'.repeat(1e6))).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const agent = new http.Agent({ maxSockets: 1 });
    const target = { host: '127.0.0.1', port: server.address().port, agent };
    const get = () => new Promise((resolve) => http.get(target, resolve).on('error', resolve));
    onTestFinished(() => void (agent.destroy(), server.close().closeAllConnections()));
    await assertDeadlock(() => get().then(get), 'futurelock', { patience: 100 });
  });

  test('waits for proof if its patience is infinite', async () => {
    const mutex = new AsyncMutex();
    const forget = async () => void (await mutex.acquire());
    const waiting = assertNoDeadlock(() => forget().then(() => mutex.runExclusive(() => 'got it')), {
      threshold: 10,
      patience: Infinity,
    });
    await pause(400);
    mutex.release();
    expect(await waiting).toBe('got it');
  });

  test('does not take a long wait for a hang', async () => {
    const slow = pause(600);
    const queue = new PQueue({ concurrency: 1 });
    const both = () => queue.addAll([() => slow, async () => 2]);
    expect(await assertNoDeadlock(both, { threshold: 10, patience: 20 })).toEqual([undefined, 2]);
  });

  test('finds a deadlock that it waits for through a callback', async () => {
    const body = () => new Promise((resolve) => setTimeout(() => reenter().then(resolve), 1));
    await assertDeadlock(body, { kind: 'deadlock', confidence: 'confirmed' }, { patience: 100 });
  });

  test('fails on a deadlock that it leaves behind', async () => {
    const { message } = await failureOf(assertNoDeadlock(() => reenter().catch(() => {}) && pause(1)));
    expect(message).toMatch(/^deadlock \(confirmed\).*left this behind/s);
  });

  test('passes when it leaves healthy work behind', async () => {
    const queue = new PQueue({ concurrency: 1 });
    await assertNoDeadlock(() => void queue.addAll([() => pause(300), () => pause(1)]));
    expect(queue.size).toBe(1);
  });

  test('waits for a queued job of its own, which may release a guard', async () => {
    const paced = new PQueue({ interval: 500, intervalCap: 1 });
    const gate = new AsyncMutex();
    const releases = [];
    const result = await assertNoDeadlock(async () => {
      void paced.addAll([() => {}, () => releases.pop()()]);
      releases.push(await gate.acquire());
      return gate.runExclusive(() => 'entered');
    });
    expect(result).toBe('entered');
  });

  test("is not failed by another's deadlock", async () => {
    await Promise.all([assertDeadlock(reenter), assertNoDeadlock(() => pause(400))]);
  });
});

describe('with a generator function', () => {
  test('sleeps for a year at no cost', async () => {
    const elapsed = await assertNoDeadlock(function* () {
      for (let day = 0; day < 365; day++) yield* sleep(24 * HOUR);
      return virtualNow();
    });
    expect(elapsed).toBe(365 * 24 * HOUR);
  });

  test('confirms a futurelock, with its lines and virtual durations', async () => {
    const { findings } = await assertDeadlock(futurelock, {
      kind: 'futurelock',
      holder: 'first',
      resource: 'settings',
    });
    const [{ confidence, waiters }] = findings;
    expect(confidence).toBe('confirmed');
    expect(waiters[0].durationMs).toBe(HOUR - 10);
    expect(`${waiters[0].stack[0].file}:${waiters[0].stack[0].line}:`).toContain(at('asks'));
  });

  test('confirms it while another task ticks for ever', async () => {
    const ticking = function* () {
      spawn(function* () {
        for (const clock = interval(60_000); ;) yield* clock.tick();
      });
      yield* futurelock();
    };
    await assertDeadlock(ticking, { kind: 'futurelock', confidence: 'confirmed' });
  });

  test('confirms a leak once nothing else can run', async () => {
    const leak = function* () {
      const lock = new Mutex();
      yield* spawn(function* () {
        yield* lock.lock();
      });
      yield* lock.lock();
    };
    await assertDeadlock(leak, { kind: 'leak', confidence: 'confirmed' });
  });

  test('goes on finding hangs after hundreds of them', async () => {
    for (let count = 0; count < 150; count++) await assertDeadlock(futurelock, 'futurelock');
  });

  test('drops a hung body and the tasks that are left', async () => {
    const dropped = [];
    function* noting(name, future) {
      try {
        yield* future;
      } finally {
        dropped.push(name);
      }
    }
    await assertDeadlock(() => noting('body', futurelock()));
    await assertNoDeadlock(function* () {
      spawn(noting('idle consumer', channel(1).receiver.recv()));
    });
    expect(dropped).toEqual(['body', 'idle consumer']);
  });

  test('fails on a deadlock among the tasks that it leaves behind', async () => {
    const error = await failureOf(
      assertNoDeadlock(function* () {
        spawn(futurelock);
      }),
    );
    expect(error.message).toMatch(/^futurelock \(confirmed\).*left this behind/s);
  });

  test('fails with the error of a task that nobody joins, and not of one that is joined late', async () => {
    function* fail() {
      throw new RangeError('own');
    }
    const unjoined = function* () {
      spawn(fail);
      yield* channel(1).receiver.recv();
    };
    await expect(assertNoDeadlock(unjoined)).rejects.toThrow(RangeError);
    const joinedLate = function* () {
      const task = spawn(fail);
      yield* wait(pause(20));
      try {
        yield* task;
      } catch (error) {
        return error.message;
      }
    };
    expect(await assertNoDeadlock(joinedLate)).toBe('own');
  });

  test.each([
    ['a timer', () => pause(250)],
    ['a file', () => readFile(import.meta.filename)],
    ['the thread pool', () => new Promise((resolve) => pbkdf2('a', 'b', 1e6, 32, 'sha256', resolve))],
  ])('does not let a timeout overtake %s', async (_, work) => {
    await assertNoDeadlock(function* () {
      yield* timeout(HOUR, wait(work));
      yield* sleep(HOUR);
    });
  });

  test('lets a timeout overtake a promise that nothing will resolve', async () => {
    const body = () => timeout(HOUR, wait(new Promise(() => {})));
    await expect(assertNoDeadlock(body)).rejects.toMatchObject({ code: 'ERR_FUTURELOCK_TIMEOUT' });
  });

  test('waits for a message from a real timer, its own or not', async () => {
    const { sender, receiver } = channel(2);
    setTimeout(() => sender.trySend('outer'), 400);
    const received = await assertNoDeadlock(
      function* () {
        setTimeout(() => sender.trySend('own'), 20);
        return [yield* timeout(HOUR, receiver.recv()), yield* receiver.recv()];
      },
      { patience: 50 },
    );
    expect(received).toEqual(['own', 'outer']);
  });

  test('does not let a timeout overtake a task that is on real time', async () => {
    const task = spawn(sleep(250));
    await assertNoDeadlock(() => timeout(HOUR, task));
  });

  test('moves the clock for a task that only yields', async () => {
    await assertNoDeadlock(function* () {
      const task = spawn(sleep(5));
      while (!task.isFinished) yield* yieldNow();
    });
  });

  test('finds a cycle that crosses into a library', async () => {
    const mixed = function* () {
      const queue = new PQueue({ concurrency: 1 });
      const lock = new Mutex();
      const guard = yield* lock.lock();
      const holder = spawn(hold(lock, 1));
      void queue.add(() => holder.promise).catch(() => {});
      yield* wait(queue.add(() => {}));
      guard.release();
    };
    await assertDeadlock(mixed, { kind: 'deadlock', confidence: 'confirmed' });
  });

  test('runs on real time if asked', async () => {
    const body = function* () {
      yield* sleep(1);
      virtualNow();
    };
    await expect(assertNoDeadlock(body, { time: 'real' })).rejects.toThrow('outside virtual time');
    const reentry = function* () {
      const lock = new Mutex();
      yield* lock.lock();
      yield* lock.lock();
    };
    await assertDeadlock(reentry, 'deadlock', { time: 'real' });
  });

  test('is not stopped by fake timers', async () => {
    vi.useFakeTimers();
    try {
      await assertDeadlock(futurelock);
      await assertDeadlock(reenter);
    } finally {
      vi.useRealTimers();
    }
  });
});

describe('expectations', () => {
  test.each(['futurelock', /"first"/, { confidence: 'confirmed' }, undefined])('%s matches', async (expected) => {
    expect((await assertDeadlock(futurelock, expected)).findings).toHaveLength(1);
  });

  test.each(['leak', /second/, { holder: 'second' }, { resource: 'other' }])('%s does not', async (expected) => {
    const error = await failureOf(assertDeadlock(futurelock, expected));
    expect(error.code).toBe('ERR_FUTURELOCK_ASSERTION');
    expect(error.message).toMatch(/but it hung like this:\s+futurelock/);
  });
});

describe('settings', () => {
  test('an option beats configure(), which beats a variable', async ({ onTestFinished }) => {
    const folder = mkdtempSync(join(tmpdir(), 'futurelock-test-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const kindIn = (name) => JSON.parse(readFileSync(join(folder, name), 'utf8')).findings[0].kind;
    vi.stubEnv('FUTURELOCK_REPORT', join(folder, 'variable'));
    await failureOf(assertNoDeadlock(futurelock));
    configure({ report: join(folder, 'configured') });
    await failureOf(assertNoDeadlock(futurelock));
    await failureOf(assertNoDeadlock(futurelock, { report: join(folder, 'option') }));
    expect(['variable', 'configured', 'option'].map(kindIn)).toEqual(Array(3).fill('futurelock'));
  });

  test('when disabled, an async function is only awaited', async () => {
    vi.stubEnv('FUTURELOCK_DISABLED', '1');
    const verdict = assertNoDeadlock(reenter, { threshold: 10 });
    expect(await Promise.race([verdict, pause(200).then(() => 'still waiting')])).toBe('still waiting');
  });

  test.each([
    [() => assertNoDeadlock(Promise.resolve()), 'but got a promise. Pass the function itself'],
    [() => assertNoDeadlock(async function* () {}), 'Write function* or async function, not both'],
    [() => assertNoDeadlock(() => {}, { treshold: 1 }), 'Unknown option "treshold". Use one of: threshold'],
    [() => assertNoDeadlock(() => {}, { patience: 'long' }), 'The option "patience" must be a duration'],
    [() => assertNoDeadlock(() => {}, { hazards: { order: 'off' } }), 'Unknown hazard "order"'],
    [() => assertNoDeadlock(() => {}, { hazards: true }), 'must be off, warn or error'],
    [() => assertDeadlock(() => {}, 'hang'), 'The expected kind must be one of futurelock'],
    [() => assertDeadlock(() => {}, { threshold: 1 }), 'Unknown field "threshold" of the expected hang'],
  ])('refuses misuse %#', async (misuse, message) => {
    await expect(misuse()).rejects.toThrow(message);
  });
});
