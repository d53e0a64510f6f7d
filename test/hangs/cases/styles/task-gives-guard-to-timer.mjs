// A task leaves the release to a cool-down timer, and then waits for the same lock.
// expect: clean
import { Mutex, run } from 'futurelock';

await run(function* () {
  const valve = new Mutex();
  const guard = yield* valve.lock();
  setTimeout(() => guard.release(), 1200);
  (yield* valve.lock()).release();
});
console.log('done');
