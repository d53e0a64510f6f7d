import type { Stack } from '../core/call-site.js';
import { FuturelockError } from '../core/errors.js';
import { hasCause } from '../diagnose/rules/patience.js';
import { checkCount, checkFunction, invalidArgument } from '../executor/arguments.js';
import type { Future } from '../executor/future.js';
import { unknownSetting } from '../watchdog/settings.js';
import { Canceller } from './canceller.js';
import { messageOf, placeOf, pointAt } from './failure.js';
import { settingsFor, type TestOptions, type TestSettings } from './options.js';
import { type Body, Trial } from './trial.js';

/** An operation to cancel, and what must be true afterwards. Each function is called anew for every run. */
export interface CancelScenario<State> {
  /** Makes the state, and may spawn tasks. It can be a generator function or an async function. */
  setup?: Body<State>;
  /** A generator function, or any function that returns a future. */
  operation(state: State): Future<unknown>;
  /**
   * Throws, or returns false, if the state is broken. It can be a generator function or an async function. `cancelled` is
   * false in the last run, in which the operation is left to finish.
   */
  invariant?(state: State, run: { cancelled: boolean }): unknown;
}

export interface CancelSweepOptions extends Omit<TestOptions, 'time'> {
  /** Stop after this many points, for an operation that never ends. */
  points?: number;
}

const MOST_POINTS = 1000;

/**
 * Runs an operation on virtual time once for each point at which it could be cancelled, and cancels it there. After each
 * run, nothing that it acquired may still be held, and the invariant must be true. Gives the number of points.
 */
export async function assertCancelSafe<State = undefined>(
  scenario: CancelScenario<State>,
  options?: CancelSweepOptions,
): Promise<number> {
  checkScenario(scenario);
  const settings = { ...settingsFor(options, ['points']), time: 'virtual' as const };
  const most = checkCount('The points of assertCancelSafe()', options?.points ?? MOST_POINTS, 1);
  for (let point = 0; point < most; point++) {
    if (!(await cancelAt(point, scenario, settings))) return point;
  }
  if (options?.points !== undefined) return most;
  throw new FuturelockError(
    'ERR_FUTURELOCK_ENDLESS_OPERATION',
    `The operation was safe at ${most} points, and had still not finished. Give it less to do, or say where to stop, as in { points: 100 }.`,
  );
}

/** Says whether the operation got as far as that point. */
async function cancelAt<State>(
  point: number,
  { setup, operation, invariant }: CancelScenario<State>,
  settings: TestSettings,
): Promise<boolean> {
  const trial = new Trial(settings, { expectsHang: true });
  const { scope, simulation } = trial;
  const call = async <T>(body: Body<T>): Promise<T> => trial.valueOf(await trial.finish<T>(simulation.call(body)));
  try {
    const state = (setup && (await call(setup))) as State;
    const canceller = new Canceller(point);
    scope.listeners.push(canceller);
    const task = (canceller.task = simulation.spawn(() => operation(state), 'operation'));
    // One that is left waiting for a message that never comes has no more points.
    const stuck = await trial.runTask(task, () => task.isOver || simulation.isQuiet);
    if (stuck?.findings.some(hasCause)) trial.valueOf({ hang: stuck });
    const cancelled = canceller.hasCancelled;
    const fail = (problem: string, cause?: unknown): Error => unsafe(canceller, problem, cause);
    if (cancelled && task.state === 'threw') throw fail(`its cleanup failed: ${messageOf(task.outcome)}`, task.outcome);
    await simulation.settle();
    const hang = trial.faultLeft();
    canceller.stopListening();

    // One that finishes may return its guard.
    const [held] = cancelled ? canceller.stillHeld() : [];
    if (held) throw fail(`${held.label} is still held. It was acquired at ${placeOf(held.stack)}.`);
    if (simulation.unjoinedFailure) {
      const { outcome: error } = simulation.unjoinedFailure;
      throw fail(`another task failed: ${messageOf(error)}`, error);
    }
    const holds = await call(() => invariant?.(state, { cancelled })).catch((error: unknown) => {
      throw fail(`the invariant failed: ${messageOf(error)}`, error);
    });
    if (holds === false) throw fail('the invariant returned false.');
    if (!invariant && canceller.lostSends.length > 0) throw fail('a message was lost.');
    if (hang) trial.valueOf({ hang });
    if (task.state === 'threw')
      throw fail(`it threw: ${messageOf(task.outcome)}. Catch in it what it is meant to throw.`, task.outcome);
    if (!canceller.hasReachedPoint) scope.hazards.conclude();
    return canceller.hasReachedPoint;
  } finally {
    trial.end();
  }
}

function unsafe({ hasCancelled, cancelledAt, cutShort, lostSends }: Canceller, problem: string, cause: unknown): Error {
  const places = (stacks: Stack[]): string => [...new Set(stacks.map(placeOf))].join(', and at ');
  const where = cancelledAt.length > 0 ? `at ${places(cancelledAt)}` : 'at its first wait';
  const paragraphs = [
    `After the operation ${hasCancelled ? `was cancelled ${where}` : 'was left to finish'}, ${problem}`,
    cutShort.length > 0 && `The operation had itself cancelled a future that was waiting at ${places(cutShort)}.`,
    lostSends.length > 0 && `A send was cancelled with its message, at ${places(lostSends)}.`,
  ];
  const message = paragraphs.filter(Boolean).join('\n\n');
  const error = new FuturelockError('ERR_FUTURELOCK_CANCEL_UNSAFE', message, cause === undefined ? {} : { cause });
  const [stack] = [...cancelledAt, ...lostSends, ...cutShort];
  return stack ? pointAt(error, stack) : error;
}

function checkScenario<State>(scenario: CancelScenario<State>): void {
  if (typeof scenario !== 'object' || scenario === null) {
    throw invalidArgument('The argument of assertCancelSafe()', 'an object: { setup, operation, invariant }', scenario);
  }
  checkFunction('The operation of assertCancelSafe()', scenario.operation);
  for (const [name, value] of Object.entries(scenario)) {
    if (!['setup', 'operation', 'invariant'].includes(name)) {
      throw unknownSetting(`field "${name}" of the scenario`, ['setup', 'operation', 'invariant']);
    }
    if (value !== undefined) checkFunction(`The ${name} of assertCancelSafe()`, value);
  }
}
