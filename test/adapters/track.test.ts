/** No load hook is installed here, so each library is as it would be in a bundle. */
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import AsyncLock from 'async-lock';
import { Mutex, Semaphore, withTimeout } from 'async-mutex';
import fastq from 'fastq';
import pLimit from 'p-limit';
import PQueue from 'p-queue';
import { afterEach, expect, test, vi } from 'vitest';
import { onWarning } from '../../dist/core/faults.js';
import { uncoveredLibraries } from '../../dist/core/uncovered.js';
import { track } from '../../dist/index.js';
import { resourceOf } from '../../dist/record/index.js';
import { contended } from '../../dist/record/resource.js';
import { startRecorder } from '../../dist/record/watching.js';
import { diagnose, quiet } from '../record/support.js';

const nothing = async () => {};
const warnings = [];
onWarning((message) => warnings.push(message));

const unwatched = new Semaphore(2);
const usedEarly = track(new Semaphore(2));
const [[, releaseUnwatched], [, releaseEarly]] = [await unwatched.acquire(), await usedEarly.acquire()];
startRecorder();

async function verdicts() {
  await quiet();
  return diagnose().findings.map(({ finding }) => `${finding.confidence} ${finding.kind} ${finding.resource.name}`);
}

afterEach(() => {
  contended.clear();
  vi.restoreAllMocks();
});

test('gives back the instance, or for p-limit a stand-in that shares its state', async () => {
  const mutex = new Mutex();
  expect(track(mutex)).toBe(mutex);

  const original = pLimit(1);
  const limit = track(original, { name: 'uploads' });
  limit.concurrency = 3;
  expect([original.concurrency, await limit((n) => n + 1, 1)]).toEqual([3, 2]);
  expect(track(limit)).toBe(limit);
});

test('patches the library under a subclass, and renames an instance that is in use', async () => {
  class Jobs extends PQueue {
    add(job) {
      return super.add(job, { priority: 1 });
    }
  }
  const queue = track(new Jobs({ concurrency: 1 }), { name: 'old' });
  queue.add(() => queue.add(nothing));
  track(queue, { name: 'new' });
  expect(await verdicts()).toEqual(['confirmed deadlock new']);
});

test("follows a fastq queue's slots although its worker is out of reach", async () => {
  const queue = track(
    fastq.promise((task) => task(), 1),
    { name: 'tasks' },
  );
  await Promise.all([queue.push(nothing), queue.push(nothing), queue.push(nothing)]);
  queue.push(quiet);
  queue.push(() => queue.push(nothing));
  await quiet();
  expect(await verdicts()).toEqual(['suspected stall tasks']);
});

test("follows such a queue's callbacks too, and its resumption", async () => {
  const queue = track(
    fastq((task, done) => task(done), 1),
    { name: 'tasks' },
  );
  const counts = () => [resourceOf(queue).holders.size, resourceOf(queue).waiters.size];
  let finishFirst;
  queue.pause();
  queue.push((done) => (finishFirst = done));
  queue.push(nothing);
  expect(counts()).toEqual([0, 2]);
  queue.resume();
  expect(counts()).toEqual([1, 1]);
  finishFirst();
  await quiet();
  expect(counts()).toEqual([1, 0]);
});

test('confirms a deadlock on a semaphore that was made after its class was patched', async () => {
  const semaphore = new Semaphore(1);
  // eslint-disable-next-line futurelock/no-self-deadlock -- it is meant to
  semaphore.runExclusive(() => semaphore.runExclusive(nothing));
  expect(await verdicts()).toEqual(['confirmed deadlock undefined']);
});

test('sees the workers of fastq once its factory is tracked', async () => {
  const queue = track(
    track(fastq).promise((task) => task(), 1),
    { name: 'tasks' },
  );
  queue.push(() => queue.push(nothing));
  expect(await verdicts()).toEqual(['confirmed deadlock tasks']);
});

test.for([
  ['before it was covered', unwatched, releaseUnwatched],
  ['before watching began', usedEarly, releaseEarly],
])('confirms nothing of a semaphore that was acquired %s', async ([, semaphore, release]) => {
  const nested = semaphore.runExclusive(() => semaphore.runExclusive(nothing));
  expect(await verdicts()).toEqual(['suspected deadlock undefined']);
  release();
  await nested;
});

test.for([[undefined], [null], ['mutex'], [{}, 'name'], [{}, { name: 7 }], [{}, { name: '' }]])(
  'refuses %j, %j',
  (args) => {
    expect(() => track(...args)).toThrow(expect.objectContaining({ code: 'ERR_FUTURELOCK_INVALID_ARGUMENT' }));
  },
);

test('says what it cannot cover, and lets the program go on', () => {
  class Turnstile {}
  for (const instance of [new Turnstile(), withTimeout(new Mutex(), 1)]) expect(track(instance)).toBe(instance);
  expect(warnings.splice(0)).toEqual([
    expect.stringMatching(/Turnstile.*trackResource/),
    expect.stringMatching(/async-mutex.*the lock itself/),
  ]);
  expect(uncoveredLibraries().map(({ library }) => library)).toEqual(['an instance of Turnstile', 'async-mutex']);
});

test('keeps no finished job, result or instance alive', async () => {
  setFlagsFromString('--expose-gc');
  const lock = track(new AsyncLock());
  const use = async (instance, submit) => {
    const job = async () => ({});
    return [instance, job, await submit(instance, job)].map((object) => new WeakRef(object));
  };
  const refs = [
    await use(track(new PQueue()), (queue, job) => queue.add(job)),
    await use(track(pLimit(1)), (limit, job) => limit(job)),
    await use(track(new Mutex()), (mutex, job) => mutex.runExclusive(job)),
    await use(track(fastq.promise((job) => job(), 1)), (queue, job) => queue.push(job)),
    await use({}, (_none, job) => lock.acquire('key', job)),
  ];
  await sleep(0);
  runInNewContext('gc')();
  expect(refs.flat().filter((ref) => ref.deref())).toEqual([]);
});
