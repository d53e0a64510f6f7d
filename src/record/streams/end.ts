/**
 * Data flows through ends: into an inlet, through a buffer or a process, out of an outlet, and on to the next inlet.
 * Node streams, web streams and child processes differ only in how each end's state is read.
 */
import type { Custody } from './recorder.js';

export abstract class End<Stream extends object = object> {
  /** What it feeds and what feeds it, where the streams themselves do not say. */
  feeds: End[] = [];
  fedBy: End[] = [];
  /** It moves as long as any one of `feeds` does, as a tee's source. */
  outrunsSlowest = false;
  /** Whoever has the last chunk that was read. */
  reader: Custody | undefined = undefined;
  readonly #stream: WeakRef<Stream>;

  constructor(stream: Stream) {
    this.#stream = new WeakRef(stream);
  }

  get stream(): Stream | undefined {
    return this.#stream.deref();
  }

  /** The stream, unless it has ended, failed or been collected. */
  get open(): Stream | undefined {
    const { stream } = this;
    return stream && !this.isDone(stream) ? stream : undefined;
  }

  /** Nothing more passes through it. */
  protected abstract isDone(stream: Stream): boolean;

  /** Whoever puts more into it has to wait. */
  abstract isFull(stream: Stream): boolean;

  /** `moving`: a reader takes whatever comes. `unread`: it has no reader. `paused`: it depends on `next` or `reader`. */
  flow(_stream: Stream): 'moving' | 'unread' | 'paused' {
    return 'paused';
  }

  /** The ends that it may be waiting for. */
  next(_stream: Stream): End[] {
    return this.feeds;
  }

  /** The ends that its data comes from. */
  sources(_stream: Stream): End[] {
    return this.fedBy.filter((source) => source.isFeeding(this));
  }

  isFeeding(target: End): boolean {
    return this.open !== undefined && this.feeds.includes(target);
  }

  /** It cannot finish without a reader, although it may have room. */
  needsReader(_stream: Stream): boolean {
    return false;
  }

  wasRead(_stream: Stream): boolean {
    return false;
  }

  /** Changes when data moves. */
  level(_stream: Stream): number {
    return 0;
  }
}

export function link(source: End, target: End): void {
  source.feeds.push(target);
  addSource(source, target);
}

export function addSource(source: End, target: End): void {
  // Swept at each doubling, since a log's stream outlives thousands of sources.
  if (Number.isInteger(Math.log2(target.fedBy.length))) {
    target.fedBy = target.fedBy.filter((other) => other !== source && other.isFeeding(target));
  }
  target.fedBy.push(source);
}
