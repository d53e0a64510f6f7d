import { framesOf, type Stack } from '../core/call-site.js';
import { taskOf } from '../executor/ancestry.js';
import { labelOf } from '../executor/arguments.js';
import { context } from '../executor/context.js';
import type { ClaimRecord, FrameRecord, TaskRecord } from '../executor/records.js';
import type { Claim as LibraryClaim } from '../record/records.js';
import { scopeOf, Stacks } from '../snapshot/executor/stacks.js';
import type { Listener } from './scope.js';

const MOST_PLACES = 4;
const STACK_BUDGET = 16;

/**
 * Cancels one task at its nth point, and notes what that, and the task's own races, cut short. Each wait has three
 * points: before it has begun, as when a lock is busy; while it lasts; and once it is over but the task has not run.
 */
export class Canceller implements Listener {
  task: TaskRecord | undefined;
  hasCancelled = false;
  readonly cancelledAt: Stack[] = [];
  /** Where futures were waiting when the task itself dropped them. */
  readonly cutShort: Stack[] = [];
  readonly lostSends: Stack[] = [];
  /** The tasks of the scopes that it has opened, whose waits are its own. */
  readonly #inScopes = new Set<TaskRecord>();
  readonly #claims = new Set<ClaimRecord>();
  readonly #libraryClaims: LibraryClaim[] = [];
  #pointsLeft: number;
  #isDue = false;
  #isListening = true;

  constructor(point: number) {
    this.#pointsLeft = point;
  }

  /** The task got as far as the point. It may still have finished, if that was in an arm that then lost. */
  get hasReachedPoint(): boolean {
    return this.#isDue;
  }

  /** What the invariant goes on to do is not the operation's doing. */
  stopListening(): void {
    this.#isListening = false;
  }

  stillHeld(): { label: string; stack: Stack }[] {
    const own = [...this.#claims].filter(({ stage }) => stage !== 'over');
    const libraries = this.#libraryClaims.filter(({ state }) => state === 'held');
    return [
      ...own.map(({ permits, site }) => ({ label: permits.label, stack: framesOf(site) })),
      ...libraries.map(({ resource, site }) => ({
        label: labelOf(resource.options.kind, resource.name),
        stack: framesOf(site),
      })),
    ];
  }

  reached(): boolean {
    return this.#isPart(context.task) && this.#isNextPoint();
  }

  polled(task: TaskRecord): void {
    if (this.#isPart(task) && task.state === 'waiting' && (this.#isDue || this.#isNextPoint())) this.#cancel();
  }

  polling(task: TaskRecord): void {
    const home = scopeOf(task)?.home;
    if (home && this.#isPart(taskOf(home))) this.#inScopes.add(task);
    // One that is being aborted has had its last point.
    if (this.#isPart(task) && task.state === 'waiting' && task.woken && this.#isNextPoint()) this.#cancel();
  }

  dropping(frame: FrameRecord): void {
    if (!this.#isListening || frame.state !== 'waiting' || !this.#isPart(taskOf(frame))) return;
    const need = frame.leaf?.need();
    // Only the innermost lines say anything new.
    if (need?.on === 'frames' && [...(need.scope?.members ?? need.polls)].some(({ state }) => state === 'waiting'))
      return;
    const stack = new Stacks(STACK_BUDGET).of(frame);
    // An arm that is only a sleep or a receive has no work of its own to cut short.
    const places = this.hasCancelled ? this.cancelledAt : frame.steps === (frame.leaf as object) ? [] : this.cutShort;
    if (stack.length > 0 && places.length < MOST_PLACES) places.push(stack);
  }

  granted(claim: ClaimRecord): void {
    if (claim.frame && this.#isPart(taskOf(claim.frame))) this.#claims.add(claim);
  }

  messageLost(claim: ClaimRecord): void {
    if (this.#isListening && this.lostSends.length < MOST_PLACES) this.lostSends.push(framesOf(claim.site));
  }

  asked(claim: LibraryClaim): void {
    // Outside any task, it is an async function that the operation waits for.
    if (this.#isListening && this.#isPart(context.task ?? this.task)) this.#libraryClaims.push(claim);
  }

  #isNextPoint(): boolean {
    if (this.#isDue || !this.#isListening || this.task!.isFinished || this.#pointsLeft-- > 0) return false;
    return (this.#isDue = true);
  }

  #isPart(task: TaskRecord | undefined): boolean {
    return task !== undefined && (task === this.task || this.#inScopes.has(task));
  }

  #cancel(): void {
    if (this.hasCancelled || this.task!.isFinished) return;
    this.hasCancelled = true;
    this.task!.abort();
  }
}
