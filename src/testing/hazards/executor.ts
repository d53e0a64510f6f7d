/** Finds the hazards of the executor's futures, by listening to its events. */
import { type CallSite, captureSite, framesOf } from '../../core/call-site.js';
import { isTask, isWoken, nameOf, parkedAt, taskOf, undrivenAround, waitersOf } from '../../executor/ancestry.js';
import { context, type Observer } from '../../executor/context.js';
import type { ClaimRecord, FrameRecord, LeafRecord, PinOrStreamRecord, TaskRecord } from '../../executor/records.js';
import type { HazardLog, SeenHazard } from './hazard.js';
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

const SITE_DEPTH = 10;
const MOST_UNUSED = 10_000;

/** Notices built-in futures, pins and streams that nothing goes on to use. An arm that never got its turn was used. */
export class NeverPolled implements Observer {
  readonly #unused = new Map<object, { site: CallSite | undefined; maker: TaskRecord | undefined }>();

  constructor(log: HazardLog) {
    log.lastChecks.push(() => this.#hazards());
  }

  created(future: LeafRecord | PinOrStreamRecord): void {
    if (this.#unused.size >= MOST_UNUSED) return;
    // A request for permits is about to record its own line.
    const site = 'takeNow' in future ? undefined : captureSite(SITE_DEPTH);
    this.#unused.set(future, { site, maker: context.task });
  }

  taken({ steps, parent }: FrameRecord): void {
    if (this.#unused.has(steps!)) this.reached(steps as unknown as LeafRecord);
    if (parent?.keepsChildren && parent.startedAt === Infinity && !this.#unused.has(parent)) this.created(parent);
  }

  reached(leaf: LeafRecord): void {
    this.#unused.delete(leaf);
    if ('pinOrStream' in leaf) this.#unused.delete(leaf.pinOrStream as PinOrStreamRecord);
  }

  /** `tryLock` and its kin use a future without polling it. */
  granted(claim: ClaimRecord): void {
    this.#unused.delete(claim);
  }

  /** Dropping it on purpose is a use. The end of its task is not. */
  dropping({ parent }: FrameRecord): void {
    if (parent?.keepsChildren && !parent.owner?.isOver) this.#unused.delete(parent);
  }

  /** A task that was cut short, or is still going, may not have got to it. */
  #hazards(): SeenHazard[] {
    return [...this.#unused]
      .filter(([, { maker }]) => !maker || maker.state === 'returned')
      .map(([future, { site }]) => ({
        name: 'never-polled',
        summary: 'a future was created and never polled, so it did nothing.',
        places: [['created', site ?? (future as ClaimRecord).site]],
      }));
  }
}
