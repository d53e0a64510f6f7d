import { FuturelockError } from '../core/errors.js';
import { List } from '../core/list.js';
import { linkPromise } from '../core/promise-links.js';
import { checkSignal, labelOf, nameFrom } from './arguments.js';
import { AsyncContext } from './async-context.js';
import { context, currentRuntime } from './context.js';
import { Root } from './enclosure.js';
import { combineErrors, Frame } from './frame.js';
import { type Future, type FutureLike, type Named, type Steps, take, type Waiting } from './future.js';
import { BUILT_IN } from './marks.js';
import { PinKeeper } from './pin.js';
import { type EnclosureRecord, type FrameRecord, type Joiner, type Role, type TaskRecord, Ties } from './records.js';
import type { Runnable, Runtime } from './runtime.js';
import { TaskJoin } from './task-join.js';
import { noteDescent, untie } from './ties.js';
import { forgetFailure, noteFailure } from './unjoined.js';
import { unwindTask } from './unwinding.js';

/**
 * A future that runs by itself. `yield*` joins it: it gives the task's result, or throws its error.
 *
 * Cancel safety: cancelling a join loses nothing. The task runs on, and can be joined again.
 */
export interface Task<T> extends Future<T>, Disposable {
  readonly name: string | undefined;
  /** Whether it has returned, thrown or been aborted. */
  readonly isFinished: boolean;
  /** Its result, for async code. */
  readonly promise: Promise<T>;
  /**
   * Drops its future now, as does the end of a `using` scope. Joining it then throws `ERR_FUTURELOCK_ABORTED`, with
   * `reason` as the cause. A task that aborts itself stops at its next wait.
   */
  abort(reason?: unknown): void;
  /** Joins it. Cancel safety: cancelling this join aborts the task. */
  abortOnDrop(): Future<T>;
}

export interface SpawnOptions extends Named {
  /** Aborts the task. */
  signal?: AbortSignal;
}

/** Starts a task, which first runs once the caller waits or returns. It outlives its spawner, and takes over a pin. */
export function spawn<T>(future: FutureLike<T>, options?: SpawnOptions): Task<T> {
  return spawnFrame(future, options);
}

export function spawnFrame<T>(future: FutureLike<T>, options?: SpawnOptions): TaskFrame<T> {
  const name = nameOfSpawn(options);
  const task = new TaskFrame(take(future, 'spawn()'), name, currentRuntime(), context.task?.enclose());
  task.runtime.schedule(task);
  task.takeOver(future, options?.signal);
  return task;
}

/** Starts a task that waits for the clean-up of the scopes dropped under it, even if another task is running. */
export function spawnRoot<T>(steps: Steps<T>, name: string | undefined): TaskFrame<T> {
  const task = new TaskFrame(steps, name, currentRuntime(), undefined);
  task.runtime.schedule(task);
  return task;
}

/** Checks the options, and gives the name. */
export function nameOfSpawn(options: SpawnOptions | undefined, owner = 'spawn()'): string | undefined {
  if (options === undefined) return undefined;
  const name = nameFrom(owner, options, 'signal');
  if (options.signal !== undefined) checkSignal(`The signal for ${owner}`, options.signal);
  return name;
}

export class TaskFrame<T = unknown> extends Frame<T> implements Task<T>, TaskRecord {
  readonly id = context.sequence++;
  guards = 0;
  isClaimed = false;
  spawner: TaskRecord | undefined = context.task;
  ties: Ties | undefined = undefined;
  nextToRun: Runnable | undefined = undefined;
  readonly runtime: Runtime;
  enclosure: EnclosureRecord | undefined;
  declare readonly role: Role | undefined;
  private joiners: List<Joiner> | undefined = undefined;
  /** Its spawner's, until it has ended. */
  private asyncContext: AsyncContext | undefined = new AsyncContext();

  constructor(steps: Steps<T>, name: string | undefined, runtime: Runtime, enclosure: EnclosureRecord | undefined) {
    super(steps, undefined, name);
    this.runtime = runtime;
    this.enclosure = enclosure;
    const { spawner } = this;
    if (spawner && (spawner.guards > 0 || spawner.ties?.kept?.size || spawner.ties?.sponsors))
      noteDescent(this, spawner);
  }

  get [BUILT_IN](): true {
    return true;
  }

  get name(): string | undefined {
    return this.key as string | undefined;
  }

  get isFinished(): boolean {
    return this.isOver || this.ties?.ending !== undefined;
  }

  get promise(): Promise<T> {
    return (this.tie().promise ??= this.makePromise('error')) as Promise<T>;
  }

  [Symbol.iterator](): Iterator<Waiting, T, unknown> {
    return new TaskJoin<T>(this, false);
  }

  [Symbol.dispose](): void {
    this.abort();
  }

  abortOnDrop(): Future<T> {
    return new TaskJoin<T>(this, true);
  }

  abort(reason?: unknown): void {
    if (this.isFinished) return;
    if (reason !== undefined) this.tie().abortReason = reason;
    unwindTask(this);
  }

  abortNow(): void {
    if (this.isFinished) return;
    if (this.isRunning) this.cancel();
    else this.asyncContext!.runInAsyncScope(this.advance, this, true);
  }

  /** Ties a new task to the pin that it was made from, if it was, and to its signal. */
  takeOver(future: FutureLike<T>, signal: AbortSignal | undefined): void {
    if (future instanceof PinKeeper) future.moveTo(this);
    if (signal) this.abortOn(signal);
  }

  /** Gives a function that stops listening. */
  abortOn(signal: AbortSignal): () => void {
    const abort = (): void => this.abort(signal.reason);
    const stopListening = (): void => {
      this.tie().hasSignal = false;
      signal.removeEventListener('abort', abort);
    };
    this.tie().hasSignal = true;
    signal.addEventListener('abort', abort);
    this.onEnd(stopListening);
    if (signal.aborted) abort();
    return stopListening;
  }

  enclose(): EnclosureRecord {
    return (this.enclosure ??= new Root(this));
  }

  override wake(): void {
    if (this.woken) return;
    this.woken = true;
    this.runtime.schedule(this);
  }

  run(): void {
    this.asyncContext?.runInAsyncScope(this.advance, this, false);
  }

  onEnd(listener: () => void, willRead = false): void {
    if (this.asyncContext) this.addJoiner({ before: undefined, after: undefined, willRead, taskEnded: listener });
    else listener();
  }

  addJoiner(joiner: Joiner): void {
    (this.joiners ??= new List()).push(joiner);
  }

  removeJoiner(joiner: Joiner): void {
    this.joiners?.remove(joiner);
  }

  override deliver(heir: FrameRecord | undefined): T {
    this.claim();
    if (this.guards > 0) this.heir = heir;
    if (this.state === 'returned') return this.outcome as T;
    throw this.failure();
  }

  tie(): Ties {
    return (this.ties ??= new Ties());
  }

  /** After an abort it rejects with our own error, or with the abort's `reason` itself. */
  makePromise(onAbort: 'error' | 'reason'): Promise<T> {
    const promise = new Promise<T>((resolve, reject) => {
      this.onEnd(() => {
        if (this.state === 'returned') resolve(this.outcome as T);
        else reject((onAbort === 'reason' && this.state === 'dropped' && this.ties?.abortReason) || this.failure());
      });
    });
    this.claim();
    linkPromise(promise, this);
    return promise;
  }

  claim(): void {
    this.isClaimed = true;
    if (this.state === 'threw') forgetFailure(this);
  }

  private failure(): unknown {
    if (this.state === 'threw') return this.outcome;
    const message = `Cannot join ${labelOf('task', this.name)}: it was aborted.`;
    const cause = this.ties?.abortReason;
    return new FuturelockError('ERR_FUTURELOCK_ABORTED', message, cause === undefined ? undefined : { cause });
  }

  private advance(isAbort: boolean): void {
    context.observer?.polling?.(this);
    const outer = context.task;
    context.task = this;
    if (isAbort) this.cancel();
    else this.poll();
    // The observer may have aborted it, and so finished it already.
    if (this.steps === undefined && this.asyncContext) this.finish();
    context.task = outer;
    context.observer?.polled?.(this);
  }

  private finish(): void {
    const errors = this.ties && untie(this, this.ties);
    if (errors?.length) {
      this.outcome = combineErrors(this.state === 'threw' ? [this.outcome, ...errors] : errors);
      this.state = 'threw';
    }
    if (this.enclosure?.letsEnd(this) === false) return;
    const { joiners } = this;
    if (this.state === 'threw' && !this.isClaimed) noteFailure(this, joiners ?? []);
    this.asyncContext = this.spawner = this.joiners = undefined;
    for (let joiner = joiners?.first; joiner; joiner = joiner.after) joiner.taskEnded();
    this.ended();
  }

  protected ended(): void {}
}
