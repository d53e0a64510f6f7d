import { framesOf } from '../../core/call-site.js';
import { isTask, isWoken, nameOf, parkedAt, taskOf, undrivenAround, waitersOf } from '../../executor/ancestry.js';
import type { Observer } from '../../executor/context.js';
import type { ClaimRecord, FrameRecord, TaskRecord } from '../../executor/records.js';
import type { HazardLog } from './hazard.js';
import { noteNesting, type Use } from './nesting.js';

/** A task that holds more than this is a pool's manager, and each request of its would cost too much to check. */
const MOST_HOLDS = 32;
const MOST_FRAMES = 64;

/** Watches what the executor's tasks hold, and what they do meanwhile. */
export class ExecutorHazards implements Observer {
  readonly #log: HazardLog;
  readonly #holds = new Map<TaskRecord, Set<ClaimRecord>>();
  readonly #holders = new WeakMap<ClaimRecord, TaskRecord>();

  constructor(log: HazardLog) {
    this.#log = log;
  }

  granted(claim: ClaimRecord): void {
    const task = claim.frame && taskOf(claim.frame);
    if (!task) return;
    this.#holders.set(claim, task);
    this.#holds.set(task, (this.#holds.get(task) ?? new Set()).add(claim));
  }

  released(claim: ClaimRecord): void {
    const task = this.#holders.get(claim)!;
    const holds = this.#holds.get(task);
    if (holds?.delete(claim) && holds.size === 0) this.#holds.delete(task);
  }

  requested(claim: ClaimRecord): void {
    if (!isLock(claim) || this.#holds.size === 0) return;
    const ancestry = waitersOf(claim.frame!, MOST_FRAMES);
    const holds = ancestry.filter(isTask).flatMap((task) => this.#holdsOf(task));
    // Beyond a race or a timeout, a holder has a way out.
    const race = ancestry.findIndex(({ parent }) => parent?.keepsChildren === false && parent.endsEarly);
    const blocked = race < 0 ? ancestry : ancestry.slice(0, race + 1);
    const waiting = holds.filter(
      (held) => held.stage === 'guarded' && isLock(held) && blocked.includes(frameWithGuard(held)),
    );
    if (waiting.length > 0) noteNesting(useOf(claim), waiting.map(useOf), this.#log);
  }

  polling(task: TaskRecord): void {
    if (!task.extras?.pinsAndStreams?.size || task.state !== 'waiting') return;
    for (const held of this.#holdsOf(task)) {
      const holder = frameWithGuard(held);
      if (!undrivenAround(holder).some(({ frame }) => isWoken(frame))) continue;
      const { label, name } = held.permits;
      const called = nameOf(holder);
      this.#log.note({
        name: 'unpolled-holder',
        summary: `${label} was held by ${called === undefined ? 'a future' : JSON.stringify(called)}, which was woken and not polled. Had its task's wait needed it, that would have been a futurelock.`,
        places: [
          ['asked for', held.site],
          ['its task was waiting', { frames: parkedAt(task) }],
        ],
        resources: [name],
      });
    }
  }

  messageLost({ permits, site }: ClaimRecord): void {
    if (permits.isClosed) return;
    this.#log.note({
      name: 'lost-message',
      summary: `a send on ${permits.label} was cancelled, and its message was lost.`,
      places: [['sent', site]],
      resources: [permits.name],
    });
  }

  #holdsOf(task: TaskRecord | undefined): ClaimRecord[] {
    const holds = task && this.#holds.get(task);
    return holds && holds.size <= MOST_HOLDS ? [...holds] : [];
  }
}

function isLock({ permits, wanted }: ClaimRecord): boolean {
  return permits.kind !== 'channel' && !permits.isElastic && wanted > 0;
}

/** The frame that has the guard now. An arm or a branch that has finished has passed it to its parent. */
function frameWithGuard(claim: ClaimRecord): FrameRecord {
  let frame = claim.frame!;
  while (frame.heir) frame = frame.heir;
  return frame;
}

function useOf({ permits, wanted, site }: ClaimRecord): Use {
  return {
    resource: permits,
    name: permits.name,
    kind: permits.kind,
    capacity: permits.capacity,
    permits: wanted,
    site: { frames: framesOf(site) },
    isHandedOn: () => permits.isHandedAround,
  };
}
