/** Runs the body of an assertion once, to its end or to a hang. */
import { FuturelockError } from '../core/errors.js';
import { setTimeout } from '../core/timers.js';
import { describeValue } from '../executor/arguments.js';
import type { Future } from '../executor/future.js';
import { isFuture, startEntry, type TaskFrame } from '../executor/task.js';
import type { Schedule } from '../executor/virtual-runtime.js';
import { awaitHang, type Expectation, patientJudge } from './await-hang.js';
import { type Hang, hangError, isConfirmedFault, type Looker, lookForHang, narrowed } from './hang.js';
import type { TestSettings } from './options.js';
import { Scope } from './scope.js';
import { Simulation } from './simulation.js';

/** A generator function, or an async function. */
export type Body<T = unknown> = () => Future<T> | PromiseLike<T> | T;

export type Outcome<T> = { hang: Hang } | { hang?: undefined; value: T };

interface TrialOptions extends Expectation {
  schedule?: Schedule;
}

const STILL_SUSPECTED =
  'This is not proved, but nothing changed while the assertion waited. To wait longer, raise `patience`.';
const LEFT_BEHIND = 'The body finished, and left this behind.';

export class Trial {
  readonly scope: Scope;
  readonly #options: TrialOptions;
  #simulation: Simulation | undefined;
  #hasFinished = false;
  #drop: (() => void) | undefined;

  constructor(settings: TestSettings, options: TrialOptions = {}) {
    this.scope = new Scope(settings);
    this.scope.followRealWork();
    this.#options = options;
  }

  get simulation(): Simulation {
    return (this.#simulation ??= new Simulation(this.scope, this.#options.schedule));
  }

  /** Rejects if the body throws. A hang that the body has left behind counts as its own. */
  async run<T>(body: Body<T>): Promise<Outcome<T>> {
    const finishing = this.finish<T>(this.scope.run(body));
    // Each promise costs a stack trace, so a body that needs none gets none.
    const outcome = finishing instanceof Promise ? await finishing : finishing;
    const isAllOver = !this.#simulation?.runtime.tasks.size && this.scope.requested.contended.length === 0;
    if (outcome.hang || isAllOver) return outcome;
    this.#hasFinished = true;
    const hang = await this.#leftBehind();
    return hang ? { hang } : outcome;
  }

  /** Waits for whatever a body has returned. */
  finish<T>(started: ReturnType<Body<T>>): Outcome<T> | Promise<Outcome<T>> {
    if (!isFuture(started)) {
      const promise = Promise.resolve(started as T);
      return this.#unlessHung(promise, promise);
    }
    const future = started as Future<T>;
    if (this.scope.settings.time === 'virtual') return this.#simulate(future);
    const { promise, subject, drop } = this.scope.run(() => startEntry(future));
    this.#drop = drop;
    return this.#unlessHung(promise, subject);
  }

  /** Runs the simulation until `isDone`, unless `task` hangs first. */
  async runTask(task: TaskFrame, isDone = () => task.isOver): Promise<Hang | undefined> {
    const { simulation, scope } = this;
    const look: Looker = (options) => simulation.look({ ...options, subject: task });
    const drive = async (): Promise<Outcome<void>> => {
      for (;;) {
        await simulation.run(() => task.isOver);
        if (!scope.isOpen) return new Promise(() => {});
        if (isDone() || simulation.unjoinedFailure) return { value: undefined };
        const hang = simulation.isSelfContained ? look() : undefined;
        if (hang?.isProved) return { hang };
        if (!simulation.runtime.hasWokenTask) await simulation.woken();
      }
    };
    // An abort from outside ends it without a wake.
    task.onEnd(() => simulation.runtime.onWake?.());
    return (await this.#race(drive(), look, () => simulation.isQuiet)).hang;
  }

  /** A confirmed fault on any resource that it has asked for, whoever waits there. */
  faultLeft(): Hang | undefined {
    if (this.scope.requested.contended.length === 0) return undefined;
    const hang = this.#simulation ? this.#simulation.look({}) : lookForHang(this.scope, { impatient: true });
    return narrowed(hang, isConfirmedFault);
  }

  /** The value, or else the error for the hang. */
  valueOf<T>(outcome: Outcome<T>): T {
    const { hang } = outcome;
    if (!hang) return outcome.value;
    const isSuspicion = hang.findings.every(({ confidence }) => confidence === 'suspected');
    throw hangError(hang, this.scope, this.#hasFinished ? LEFT_BEHIND : isSuspicion ? STILL_SUSPECTED : undefined);
  }

  /** Drops the tasks that are left on virtual time, and a body that has hung. */
  end(): void {
    this.scope.close();
    this.#simulation?.stop();
    this.#drop?.();
  }

  #simulate<T>(future: Future<T>): Outcome<T> | Promise<Outcome<T>> {
    const task = this.simulation.spawn(future, 'main');
    this.simulation.runNow(() => task.isOver);
    return task.isOver ? this.#outcomeOf(task) : this.runTask(task).then((hang) => this.#outcomeOf(task, hang));
  }

  #outcomeOf<T>(task: TaskFrame<T>, hang?: Hang): Outcome<T> {
    // A task that has failed is the likeliest reason why another waits.
    const failed = task.state === 'threw' ? task : this.simulation.unjoinedFailure;
    if (failed) throw failed.outcome;
    return hang ? { hang } : { value: task.deliver(undefined) };
  }

  #unlessHung<T>(promise: Promise<T>, subject: object): Promise<Outcome<T>> {
    const finished = promise.then((value) => ({ value }));
    if (this.scope.settings.disabled) return finished;
    return this.#race(finished, (options) => lookForHang(this.scope, { ...options, subject }));
  }

  #race<T>(finished: Promise<Outcome<T>>, look: Looker, isQuiet?: () => boolean): Promise<Outcome<T>> {
    const judge = patientJudge(this.scope, look, this.#options, isQuiet);
    return new Promise((resolve, reject) => {
      const stop = awaitHang(this.scope, look, judge, (hang) => resolve({ hang }));
      finished.then(resolve, reject).finally(stop);
    });
  }

  async #leftBehind(): Promise<Hang | undefined> {
    const { scope } = this;
    const simulation = this.#simulation;
    if (simulation?.runtime.tasks.size && simulation.isSelfContained) {
      await simulation.settle();
      if (simulation.unjoinedFailure) throw simulation.unjoinedFailure.outcome;
    }
    if (!this.faultLeft()) return undefined;
    // Real work gets the same time to put it right as it would have had in the body.
    if (!simulation?.isSelfContained) await new Promise((resolve) => setTimeout(resolve, scope.settings.threshold));
    return this.faultLeft();
  }
}

export function checkBody(caller: string, body: unknown): void {
  const tag = Object.prototype.toString.call(body);
  if (typeof body === 'function' && tag !== '[object AsyncGeneratorFunction]') return;
  const remedy =
    typeof body === 'function'
      ? 'Write function* or async function, not both.'
      : 'Pass the function itself, not its result.';
  throw new FuturelockError(
    'ERR_FUTURELOCK_INVALID_ARGUMENT',
    `${caller} takes a generator function or an async function, but got ${describeValue(body)}. ${remedy}`,
  );
}
