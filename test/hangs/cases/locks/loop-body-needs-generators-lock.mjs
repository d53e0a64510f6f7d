// A cache scan holds the lock across each yield, and the loop body evicts through the same lock.
// The generator cannot move until the body ends, and the body cannot end until it moves.
// expect: futurelock|deadlock
// confidence: confirmed
import { setTimeout as sleep } from 'node:timers/promises';
import { Sema } from 'async-sema';

const guard = new Sema(1);
const sessions = new Map([['a', { idleMinutes: 3 }], ['b', { idleMinutes: 95 }], ['c', { idleMinutes: 1 }]]);

async function* scanSessions() {
  await guard.acquire(); // <- holder
  try {
    for (const pair of sessions) yield pair;
  } finally {
    guard.release();
  }
}

async function* onlyExpired(source) {
  for await (const [id, session] of source) {
    if (session.idleMinutes > 60) yield id;
  }
}

async function evict(id) {
  await guard.acquire(); // <- waiter
  sessions.delete(id);
  guard.release();
}

async function sweep() {
  for await (const id of onlyExpired(scanSessions())) {
    await sleep(10);
    await evict(id);
  }
  console.log('done');
}

sweep();
