import { getEventListeners } from 'node:events';
import { describe, expect, test } from 'vitest';
import { channel, Mutex, RwLock, scope, Semaphore, sleep, toPromise, withGuard } from '../../dist/index.js';
import { logged, refusal } from './support.js';

const turn = () => new Promise((resolve) => setImmediate(resolve));

describe('toPromise', () => {
  test('sends and receives, and an aborted call has done neither', async () => {
    const { sender, receiver } = channel(1);
    const controller = new AbortController();
    const { signal } = controller;
    await toPromise(sender.send('first'), { signal });
    expect(getEventListeners(signal, 'abort')).toEqual([]);

    const refused = toPromise(sender.send('second'), { signal });
    await turn();
    // The slot is granted to the send, which has yet to run.
    expect(receiver.tryRecv()).toBe('first');
    controller.abort();
    await expect(refused).rejects.toBe(signal.reason);
    expect([receiver.size, sender.available]).toEqual([0, 1]);

    sender.trySend('third');
    await expect(toPromise(receiver.recv(), { signal })).rejects.toBe(signal.reason);
    expect(await toPromise(receiver.recv())).toBe('third');
  });

  test('rejects only once the scopes that an abort dropped have cleaned up', async () => {
    const log = [];
    const work = scope(function* (s) {
      s.defer(() => logged(log, 'cleaned', sleep(5)));
      controller.abort('stop');
      yield* sleep(60_000);
    });
    const controller = new AbortController();
    await toPromise(work, { signal: controller.signal }).catch((reason) => log.push(reason));
    expect(log).toEqual(['cleaned', 'stop']);
  });
});

describe('withGuard', () => {
  test.for([
    ['mutex', new Mutex(), 'lock', 'tryLock'],
    ['read-write lock', new RwLock(), 'write', 'tryWrite'],
    ['semaphore', new Semaphore(1), 'acquire', 'tryAcquire'],
  ])('runs actions in turn under a %s, and releases after an error', async ([, lock, request, attempt]) => {
    const log = [];
    const visit = (label) =>
      withGuard(lock[request](), async () => {
        log.push(label);
        await turn();
        log.push(label);
        if (label === 'a') throw new Error(label);
        return label;
      });
    const outcomes = await Promise.allSettled([visit('a'), visit('b')]);
    expect(outcomes).toMatchObject([{ reason: { message: 'a' } }, { value: 'b' }]);
    expect(log).toEqual(['a', 'a', 'b', 'b']);
    expect(lock[attempt]()).toBeDefined();
  });

  test('is cancelled while it waits, but keeps the lock for an action that has begun', async () => {
    const mutex = new Mutex();
    const controller = new AbortController();
    const { signal } = controller;
    let finish;
    const holder = withGuard(mutex.lock(), () => new Promise((resolve) => (finish = resolve)), { signal });
    const waiter = withGuard(mutex.lock(), () => expect.unreachable(), { signal });
    await turn();
    controller.abort();
    await expect(waiter).rejects.toBe(signal.reason);
    expect(mutex.isLocked).toBe(true);
    finish('done');
    expect([await holder, mutex.isLocked]).toEqual(['done', false]);
  });

  test('gives the action its guard', async () => {
    const { sender, receiver } = channel(1);
    await withGuard(sender.reserve(), (slot) => slot.send('message'));
    expect(receiver.tryRecv()).toBe('message');
  });

  test('refuses an action that would not run, and a request that gives no guard', async () => {
    const mutex = new Mutex();
    expect(() => withGuard(mutex.lock(), function* () {})).toThrow(refusal('INVALID_ARGUMENT', 'an async function'));
    expect(() => withGuard(mutex, () => {})).toThrow(refusal('NOT_A_FUTURE', 'withGuard()'));
    await expect(withGuard(sleep(0), () => {})).rejects.toEqual(refusal('INVALID_ARGUMENT', 'a guard'));
  });
});
