import { type CallSite, captureSite } from '../../core/call-site.js';
import { context, type Observer } from '../../executor/context.js';
import type { ClaimRecord, FrameRecord, LeafRecord, PinOrStreamRecord, TaskRecord } from '../../executor/records.js';
import type { HazardLog, SeenHazard } from './hazard.js';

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
