/**
 * Waits for streams and children. Nearly all are idle or soon over, so they are only listed as they begin. Before each
 * snapshot, those that are behind a jam become claims on the jammed buffer.
 */
import { type CallSite, framesOf } from '../../core/call-site.js';
import { now } from '../../core/clock.js';
import { warnOnce } from '../../core/faults.js';
import type { Claim } from './recorder.js';
import { isTimerPending, type PromiseRecord } from './recorder.js';
import { tracker } from './recorder.js';
import { Audiences, hasUserFrame } from './audience.js';
import type { End } from './end.js';
import { JammedBuffer } from './jammed-buffer.js';
import { jamAhead, jamBehind } from './jam.js';
import { notesOf } from './notes.js';

export interface WaitOptions {
  end: End;
  /** `room` to write in, more `data`, or the `end` of the data, which takes a reader even if there is room. */
  wants: 'room' | 'data' | 'end';
  site: CallSite;
  /** The promise that settles when it is over, and whether that is certain or only the one being made. */
  promise?: PromiseRecord | undefined;
  isOwnPromise?: boolean;
  /** It counts only if a function awaits it. */
  mustBeAwaited?: boolean;
  /** A signal can end it. */
  canEnd?: boolean;
  /** It must not capture the stream. */
  isPending?(stream: never): boolean;
}

const MAX_WAITS = 100_000;
const MIN_SWEEP = 1024;
const LOOKS_KEPT = 24;

const waits = new Set<Wait>();
const buffers = new Map<End, JammedBuffer>();
let sweepAt = MIN_SWEEP;

export class Wait {
  readonly since = now();
  jam: End | undefined;
  readonly #options: WaitOptions;
  #claim: Claim | undefined;
  #looks = 0;
  /**
   * A hung stream is often garbage, and so is one that has finished. Only a promise tells them apart afterwards, so the
   * stream is kept for its first looks, as a jam may yet form between two, and while a callback waits behind a jam.
   */
  // eslint-disable-next-line no-unused-private-class-members -- holding it is its whole job
  #kept: object | undefined;

  constructor(options: WaitOptions) {
    this.#options = options;
    this.#kept = options.end.stream;
    if (waits.size >= sweepAt) {
      for (const wait of waits) if (wait.isOver) wait.end();
      sweepAt = Math.max(MIN_SWEEP, waits.size * 2);
    }
    if (waits.size < MAX_WAITS) waits.add(this);
    tracker.surveys.add(survey);
  }

  get isOver(): boolean {
    const { end, isPending } = this.#options;
    if (this.#promise?.settled) return true;
    if (!end.stream) return this.jam === undefined;
    return !end.open || isPending?.(end.stream as never) === false;
  }

  end(): void {
    waits.delete(this);
    this.#claim?.ended();
    this.jam = this.#claim = this.#kept = undefined;
    // An unread stack has the stream in it.
    this.#options.site = { frames: [] };
  }

  /** Brings its claim up to date. Once its stream has been collected, what was last seen stays true. */
  examine(audiences: Audiences): void {
    const { end, site, promise, isOwnPromise, canEnd } = this.#options;
    const hasLine = framesOf(site).length > 0;
    const found = !end.stream ? this.jam : hasLine ? this.#findJam() : undefined;
    const jam = found && this.#matters(found, audiences) ? found : undefined;
    if (jam ? !this.#promise : ++this.#looks < LOOKS_KEPT) this.#kept ??= end.stream;
    else this.#kept = undefined;
    if (jam !== this.jam) {
      this.#claim?.ended();
      this.jam = jam;
      this.#claim = jam && bufferOf(jam, site).resource.ask({ form: 'library', site });
      if (this.#claim && promise) this.#claim[isOwnPromise ? 'standsFor' : 'explains'](promise);
    }
    if (!this.#claim) return;
    this.#claim.since = this.since;
    this.#claim.waitCanEnd = canEnd === true || (promise?.kind === 'bare' && isTimerPending(promise.detail?.timer));
  }

  /** The promise that is known to settle when the wait is over. */
  get #promise(): PromiseRecord | undefined {
    const { promise, isOwnPromise } = this.#options;
    return tracker.hooks.on && (isOwnPromise || promise?.kind === 'bare') ? promise : undefined;
  }

  #findJam(): End | undefined {
    const { end, wants } = this.#options;
    const stream = end.stream!;
    const isHeldUp = wants !== 'room' || end.isFull(stream);
    return (isHeldUp ? jamAhead(end, wants === 'end' && end.needsReader(stream)) : undefined) ?? jamBehind(end);
  }

  /** A listener may only be tidying up after a stream that was left on purpose, and a lost race waits for nothing. */
  #matters(jam: End, audiences: Audiences): boolean {
    const { site, mustBeAwaited } = this.#options;
    const audience = this.#promise ? audiences.of(this.#promise) : 'callback';
    if (audience !== 'callback' || mustBeAwaited) return audience === 'function';
    const { stream } = jam;
    return !stream || notesOf(stream).child !== undefined || (hasUserFrame(site) && !jam.wasRead(stream));
  }
}

function bufferOf(jam: End, fallbackSite: CallSite): JammedBuffer {
  let buffer = buffers.get(jam);
  if (!buffer) buffers.set(jam, (buffer = new JammedBuffer(jam, fallbackSite)));
  return buffer;
}

function survey(cutoff: number): void {
  const audiences = new Audiences();
  for (const wait of waits) {
    try {
      if (wait.isOver) wait.end();
      else if (wait.since <= cutoff || wait.jam) wait.examine(audiences);
    } catch (error) {
      wait.end();
      warnOnce("a stream's state could not be read", error);
    }
  }
  for (const [jam, buffer] of buffers) if (!buffer.refresh()) buffers.delete(jam);
}

export type WaitTarget = Pick<WaitOptions, 'end' | 'wants'>;

const plainWrites = new WeakMap<End, Wait>();

export function isInsideNewPromise(): boolean {
  return tracker.promiseBeingMade()?.kind === 'bare';
}

/** `result` is what the call returned. With `replacesLast`, one wait stands for all such waits on its end. */
export function noteWait(options: WaitOptions & { result?: unknown; replacesLast?: boolean }): void {
  const { result, replacesLast, ...rest } = options;
  const own = Object(result) === result ? tracker.recordOf(result as object) : undefined;
  if (own?.settled) return;
  const wait = new Wait({ ...rest, promise: own ?? tracker.promiseBeingMade(), isOwnPromise: own !== undefined });
  if (!replacesLast) return;
  plainWrites.get(rest.end)?.end();
  plainWrites.set(rest.end, wait);
}
