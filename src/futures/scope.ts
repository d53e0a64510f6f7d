import type { CallSite } from '../core/call-site.js';
import { FuturelockError } from '../core/errors.js';
import { checkFunction, invalidArgument, labelOf, nameFrom } from '../executor/arguments.js';
import { callerSite } from '../executor/context.js';
import {
  checkFuture,
  type Future,
  type FutureLike,
  isFuture,
  type Named,
  notAFuture,
  PENDING,
  type Pending,
  tagOf,
  take,
  type Waiting,
} from '../executor/future.js';
import { Leaf } from '../executor/leaf.js';
import type { FrameRecord, Need } from '../executor/records.js';
import { nameOfSpawn, type SpawnOptions, type Task } from '../executor/task.js';
import { Supervisor } from './supervisor.js';
import { wait } from './wait.js';

/** What the body of a `scope` is given. */
export interface Scope {
  /** Aborted when the scope fails or is dropped, and otherwise once its body and children have finished. */
  readonly signal: AbortSignal;
  /** Starts a task that cannot outlive the scope. Its failure is the scope's, joined or not. */
  spawn<T>(future: FutureLike<T>, options?: SpawnOptions): Task<T>;
  /**
   * Registers clean-up, which may wait: a generator function, an async function or a plain one. Once the body and the
   * children have ended, these run last first, however the scope ends. Nothing cancels them.
   */
  defer(cleanup: () => unknown): void;
}

/**
 * Runs `body`, and gives its result once its children and its clean-up have finished too. The first failure aborts the
 * body and the other children, and is thrown, with any later errors in its `suppressed` array.
 *
 * Cancel safety: aborts the body and the children at once. The clean-up runs on, and the enclosing scope or `run` waits
 * for it and takes its errors.
 */
export function scope<T>(body: (scope: Scope) => Future<T>, options?: Named): Future<T> {
  const name = nameFrom('scope()', options);
  checkFunction('The body of scope()', body);
  if (tagOf(body) === 'AsyncFunction') throw notAFuture(body, 'The body of scope()');
  return new ScopeWait(body, name, callerSite());
}

class ScopeHandle implements Scope {
  readonly #supervisor: Supervisor;

  constructor(supervisor: Supervisor) {
    this.#supervisor = supervisor;
  }

  get signal(): AbortSignal {
    return this.#supervisor.signal;
  }

  spawn<T>(future: FutureLike<T>, options?: SpawnOptions): Task<T> {
    const supervisor = this.#supervisor;
    const name = nameOfSpawn(options);
    if (supervisor.stage === 'cleaning' || supervisor.stage === 'closed') {
      throw this.#tooLate('spawn in', 'its children have ended. Open another scope() for this work.');
    }
    const child = supervisor.spawn(take(future, 'spawn()'), name);
    child.takeOver(future, options?.signal);
    if (supervisor.stage !== 'running') child.abort();
    return child;
  }

  defer(cleanup: () => unknown): void {
    if (typeof cleanup !== 'function' || tagOf(cleanup) === 'AsyncGeneratorFunction') {
      throw invalidArgument('The argument of defer()', 'a generator function, an async one or a plain one', cleanup);
    }
    if (this.#supervisor.stage === 'closed') throw this.#tooLate('defer to', 'it has ended. Defer from inside it.');
    this.#supervisor.defer(cleanUp(cleanup), callerSite());
  }

  #tooLate(action: string, why: string): FuturelockError {
    const label = labelOf('scope', this.#supervisor.name);
    return new FuturelockError('ERR_FUTURELOCK_CLOSED', `Cannot ${action} ${label}: ${why}`);
  }
}

function* runBody<T>(body: (scope: Scope) => Future<T>, handle: Scope): Generator<Waiting, T> {
  return yield* checkFuture(body(handle), 'The body of scope()');
}

function* cleanUp(cleanup: () => unknown): Generator<Waiting, void> {
  const result = cleanup();
  if (isFuture(result)) yield* result;
  else if (typeof (result as PromiseLike<unknown> | undefined)?.then === 'function') {
    yield* wait(result as PromiseLike<unknown>);
  }
}

class ScopeWait<T> extends Leaf<T> {
  private supervisor: Supervisor<T> | undefined = undefined;

  constructor(
    private readonly body: (scope: Scope) => Future<T>,
    private readonly name: string | undefined,
    private readonly site: CallSite | undefined,
  ) {
    super();
  }

  need(): Need {
    return this.supervisor?.need() ?? { on: 'timer' };
  }

  protected poll(frame: FrameRecord): T | Pending {
    if (!this.supervisor) {
      this.supervisor = new Supervisor(this.name, this.site);
      this.supervisor.open(runBody(this.body, new ScopeHandle(this.supervisor)), frame);
    }
    if (this.supervisor.stage === 'closed') return this.supervisor.deliver(frame) as T;
    this.supervisor.waiter = frame;
    return PENDING;
  }

  protected cancel(): void {
    const { supervisor } = this;
    if (!supervisor) return;
    supervisor.waiter = undefined;
    supervisor.stop();
    if (supervisor.stage === 'closed') supervisor.deliver(undefined);
    else supervisor.handOver(new DroppedScopeEnd(supervisor));
  }
}

class DroppedScopeEnd extends Leaf<void> {
  constructor(private readonly supervisor: Supervisor) {
    super();
  }

  need(): Need {
    return this.supervisor.need();
  }

  protected poll(frame: FrameRecord): void | Pending {
    if (this.supervisor.stage === 'closed') return void this.supervisor.deliver(undefined);
    this.supervisor.waiter = frame;
    return PENDING;
  }

  protected cancel(): void {}
}
