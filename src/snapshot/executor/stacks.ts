import { framesOf, type Stack, type StackFrame } from '../../core/call-site.js';
import { ancestryOf, isTask, nameOf, parkedAt, taskOf } from '../../executor/ancestry.js';
import type { ClaimRecord, EnclosureRecord, FrameRecord, TaskRecord } from '../../executor/records.js';

const DEEPEST = 16;
/** Frames may have no line, as when the budget is spent. */
const LONGEST_PATH = 64;

/** Works out stacks for one snapshot, up to a budget: each costs some 30 µs of the main thread. */
export class Stacks {
  readonly #own = new Map<FrameRecord, Stack>();
  #budget: number;

  constructor(budget: number) {
    this.#budget = budget;
  }

  /** Where a frame is waiting, and then where those that poll it are, or else where it was pinned; and so on out through its scopes. */
  of(frame: FrameRecord): Stack {
    const stack: StackFrame[] = [];
    const path = new Set(ancestryOf(frame));
    let visited = 0;
    for (const outer of path) {
      stack.push(...this.#ownStack(outer));
      const { parent } = outer;
      if (parent?.keepsChildren && !parent.frame) return [...stack, ...framesOf(parent.site).slice(0, 1)];
      if (stack.length >= DEEPEST || ++visited > LONGEST_PATH) break;
      if (!isTask(outer)) continue;
      const scope = scopeOf(outer);
      // A clean-up with a line of its own needs no line for its `defer`.
      if (!scope || stack.length === 0) stack.push(...framesOf(outer.extras?.site).slice(0, scope ? 1 : undefined));
      if (scope?.waiter && scope.waiter === scope.home)
        for (const further of ancestryOf(scope.waiter)) path.add(further);
      else if (scope) stack.push(...framesOf(scope.site));
    }
    return stack;
  }

  /** Where permits were asked for. If the line was missed, a request that is still waiting is parked on it. */
  ofRequest(claim: ClaimRecord): Stack {
    const { site, frame } = claim;
    const recorded = framesOf(site);
    const parked = frame?.leaf === claim ? this.of(frame) : [];
    // On the same line, the parked stack may say more: it goes on to where an undriven future was pinned.
    if (recorded.length > 0 && recorded[0]!.line !== parked[0]?.line) return recorded;
    return parked.length > recorded.length ? parked : recorded;
  }

  /** Forgets where frames were waiting. The budget stays spent. */
  clear(): void {
    this.#own.clear();
  }

  #ownStack(frame: FrameRecord): Stack {
    let stack = this.#own.get(frame);
    if (!stack && this.#budget-- > 0) this.#own.set(frame, (stack = parkedAt(frame)));
    return stack ?? [];
  }
}

const MOST_NAMED_SCOPES = 8;
const SEPARATOR = ' > ';

/** The scope that `task` is the body, a child or a clean-up of. */
export function scopeOf(task: TaskRecord | undefined): EnclosureRecord | undefined {
  return task?.role === undefined || task.role === 'ending' ? undefined : task.enclosure;
}

/** The scope whose failure or drop would abort `task`. */
export function aborterOf(task: TaskRecord | undefined): EnclosureRecord | undefined {
  return task?.role === 'body' || task?.role === 'child' ? task.enclosure : undefined;
}

/** The name of a frame, which in a scope is its path down the tree of scopes: `main > checkout > clean-up`. */
export function pathOf(frame: FrameRecord): string | undefined {
  const path: string[] = [];
  let at: FrameRecord | undefined = frame;
  for (let scopes = 0; at && scopes < MOST_NAMED_SCOPES; scopes++) {
    const task = taskOf(at);
    const scope = scopeOf(task);
    const name = nameOf(at) ?? (scope && task!.role !== 'body' ? task!.role : undefined);
    if (name !== undefined) path.unshift(name);
    if (scope) path.unshift(scope.name ?? 'scope');
    at = scope?.home;
  }
  if (at) path.unshift('...');
  return path.length > 0 ? path.join(SEPARATOR) : undefined;
}
