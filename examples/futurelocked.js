// Hangs. Nothing is slow and nothing throws: the lock goes to a future that nobody polls any more.
import { Mutex, pin, run, select, sleep, spawn, yieldNow } from 'futurelock';

function* save(lock, ms) {
  const guard = yield* lock.lock();
  try {
    yield* sleep(ms);
  } finally {
    guard.release();
  }
}

await run(function* main() {
  const lock = new Mutex({ name: 'settings' });
  spawn(save(lock, 500));
  yield* yieldNow();

  const first = pin(save(lock, 1), { name: 'first' });
  const winner = yield* select({ first, timer: sleep(50) });
  if (winner.key === 'timer') yield* save(lock, 1);
  console.log('Saved.');
});
