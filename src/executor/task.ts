import { AsyncResource, executionAsyncId } from 'node:async_hooks';
import { FuturelockError } from '../core/errors.js';
import { List } from '../core/list.js';
import { linkPromise } from '../core/promise-links.js';
import { checkSignal, labelOf, nameFrom } from './arguments.js';
import { context, currentRuntime } from './context.js';
import { Root } from './enclosure.js';
import { combineErrors, Frame } from './frame.js';
import {
  type Future,
  type FutureLike,
  type Named,
  PENDING,
  type Pending,
  type Steps,
  take,
  type Waiting,
} from './future.js';
import { Leaf } from './leaf.js';
import { PinnedFuture } from './pin.js';
import {
  BUILT_IN,
  type EnclosureRecord,
  type FrameRecord,
  type Joiner,
  type MemberRecord,
  type Need,
  type Role,
  type TaskRecord,
  TaskExtras,
} from './records.js';
import type { Runnable, Runtime } from './runtime.js';
import { noteSpawner, clearExtras } from './hand-offs.js';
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
  extras: TaskExtras | undefined = undefined;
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
    if (spawner && (spawner.guards > 0 || spawner.extras?.pinsAndStreams?.size || spawner.extras?.givers))
      noteSpawner(this, spawner);
  }

  get [BUILT_IN](): true {
    return true;
  }

  get name(): string | undefined {
    return this.key as string | undefined;
  }

  get isFinished(): boolean {
    return this.isOver || this.extras?.ending !== undefined;
  }

  get promise(): Promise<T> {
    return (this.ensureExtras().promise ??= this.makePromise('error')) as Promise<T>;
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
    if (reason !== undefined) this.ensureExtras().abortReason = reason;
    unwindTask(this);
  }

  abortNow(): void {
    if (this.isFinished) return;
    if (this.isRunning) this.cancel();
    else this.asyncContext!.runInAsyncScope(this.advance, this, true);
  }

  /** Makes a new task the owner of the pin that it was spawned from, if any, and has `signal` abort it. */
  takeOver(future: FutureLike<T>, signal: AbortSignal | undefined): void {
    if (future instanceof PinnedFuture) future.moveTo(this);
    if (signal) this.abortOn(signal);
  }

  /** Gives a function that stops listening. */
  abortOn(signal: AbortSignal): () => void {
    const abort = (): void => this.abort(signal.reason);
    const stopListening = (): void => {
      this.ensureExtras().hasSignal = false;
      signal.removeEventListener('abort', abort);
    };
    this.ensureExtras().hasSignal = true;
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

  ensureExtras(): TaskExtras {
    return (this.extras ??= new TaskExtras());
  }

  /** After an abort it rejects with our own error, or with the abort's `reason` itself. */
  makePromise(onAbort: 'error' | 'reason'): Promise<T> {
    const promise = new Promise<T>((resolve, reject) => {
      this.onEnd(() => {
        if (this.state === 'returned') resolve(this.outcome as T);
        else reject((onAbort === 'reason' && this.state === 'dropped' && this.extras?.abortReason) || this.failure());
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
    const cause = this.extras?.abortReason;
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
    const errors = this.extras && clearExtras(this, this.extras);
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

const LARGEST_SMALL_INTEGER = 2 ** 30 - 1;

/**
 * Carries an `AsyncLocalStorage` context to where a task runs. Every task has one, so its size counts: with a class of its
 * own and a small integer for its trigger, V8 keeps that number in the object and not in a box beside it.
 */
export class AsyncContext extends AsyncResource {
  constructor() {
    const trigger = executionAsyncId();
    super('FuturelockTask', { triggerAsyncId: trigger <= LARGEST_SMALL_INTEGER ? trigger | 0 : trigger });
  }
}

class TaskJoin<T> extends Leaf<T> implements Joiner {
  before: Joiner | undefined = undefined;
  after: Joiner | undefined = undefined;
  private isListening = false;
  private readonly task: TaskRecord;
  private readonly abortsOnDrop: boolean;

  constructor(task: TaskRecord, abortsOnDrop: boolean) {
    super();
    this.task = task;
    this.abortsOnDrop = abortsOnDrop;
  }

  get willRead(): boolean {
    return true;
  }

  need(): Need {
    const frames = [this.task];
    return { on: 'frames', needs: 'any', frames, polls: [], aborts: () => (this.abortsOnDrop ? frames : []) };
  }

  taskEnded(): void {
    this.frame!.wake();
  }

  protected poll(frame: FrameRecord): T | Pending {
    if (this.task.isOver) return this.task.deliver(frame) as T;
    if (!this.isListening) this.task.addJoiner(this);
    this.isListening = true;
    return PENDING;
  }

  protected cancel(): void {
    if (this.isListening) this.task.removeJoiner(this);
    this.isListening = false;
    if (this.abortsOnDrop) this.task.abort();
  }
}

/** A task that its enclosure waits for. */
export class Member<T = unknown> extends TaskFrame<T> implements MemberRecord {
  declare readonly role: Role;
  declare before: MemberRecord | undefined;
  declare after: MemberRecord | undefined;

  constructor(
    steps: Steps<T>,
    name: string | undefined,
    runtime: Runtime,
    enclosure: EnclosureRecord | undefined,
    role: Role,
  ) {
    super(steps, name, runtime, enclosure);
    this.role = role;
    this.before = this.after = undefined;
    enclosure?.add(this);
  }

  protected override ended(): void {
    this.enclosure?.members.remove(this);
    this.enclosure?.memberEnded(this);
  }
}

export { isFuture } from './future.js';

export interface RunningEntry<T> {
  readonly promise: Promise<T>;
  /** For `openEntry`. */
  readonly subject: object;
  /** Runs its `finally` blocks now. `promise` then rejects, which need not be handled. Never throws. */
  drop(): void;
}

/** Starts the future of a `run` or an assertion as a task. */
export function startEntry<T>(future: Future<T>): RunningEntry<T> {
  const task = spawnRoot(take(future, 'run()'), 'main');
  task.takeOver(future, undefined);
  const { promise } = task;
  return {
    promise,
    subject: task,
    drop() {
      promise.catch(() => {});
      task.abort();
    },
  };
}
