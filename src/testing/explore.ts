import { FuturelockError } from '../core/errors.js';
import { elapsed } from '../core/timers.js';
import { checkCount, invalidArgument } from '../executor/arguments.js';
import { checkFuture, type Future, notAFuture } from '../executor/future.js';
import { HangError } from '../watchdog/hang-error.js';
import { append, messageOf } from './failure.js';
import { settingsFor, type TestOptions } from './options.js';
import { scheduleOf } from './schedule.js';
import { nextTurn } from './simulation.js';
import { checkBody, Trial } from './trial.js';

export interface ExploreOptions extends Omit<TestOptions, 'time'> {
  /** How many schedules to try: 200 by default. */
  runs?: number;
  /** The seed of the first schedule: 1 by default. The others count up from it. */
  seed?: number;
  /** A timer may take up to this many times as long as it was set for: 5 by default. With 1, only the order varies. */
  stretch?: number;
}

const SLICE_MS = 20;

/**
 * Runs a generator function again and again on virtual time, with its tasks in a different order and its timers
 * differently late. It rejects at the first run that hangs or throws, with an error whose `seed` replays that run.
 */
export async function explore(body: () => Future<unknown>, options?: ExploreOptions): Promise<void> {
  checkBody('explore()', body);
  const settings = { ...settingsFor(options, ['runs', 'seed', 'stretch']), time: 'virtual' as const };
  const { runs = 200, seed: first = 1, stretch = 5 } = options ?? {};
  checkCount('The runs of explore()', runs, 1);
  checkCount('The seed of explore()', first, 0);
  if (!Number.isFinite(stretch) || stretch < 1) throw invalidArgument('The stretch of explore()', '1 or more', stretch);
  if (body.constructor.name === 'AsyncFunction') throw notAFuture(body, 'explore()');
  const start = (): Future<unknown> => checkFuture(body(), 'explore()');

  const told = new Set<string>();
  for (let run = 0, sliceEnd = elapsed() + SLICE_MS; run < runs; run++) {
    const seed = first + run;
    const trial = new Trial(settings, { schedule: scheduleOf(seed, stretch) });
    try {
      trial.valueOf(await trial.run(() => trial.simulation.call(start)));
      trial.scope.hazards.conclude({ told });
    } catch (error) {
      const replay = `{ seed: ${seed}, runs: 1${options?.stretch === undefined ? '' : `, stretch: ${stretch}`} }`;
      throw withSeed(error, seed, `Schedule ${run + 1} of ${runs} failed. Replay it with ${replay}.`);
    } finally {
      trial.end();
    }
    if (elapsed() < sliceEnd) continue;
    // The runner's timeouts and reporters need the event loop.
    await nextTurn();
    if (trial.scope.isAbandoned) return;
    sliceEnd = elapsed() + SLICE_MS;
  }
}

/** The user's own error may be shared or frozen, so it becomes the cause. */
function withSeed(error: unknown, seed: number, note: string): Error {
  const failure =
    error instanceof HangError
      ? append(error, note)
      : new FuturelockError('ERR_FUTURELOCK_SCHEDULE', `${messageOf(error)}\n\n${note}`, { cause: error });
  return Object.assign(failure, { seed });
}
