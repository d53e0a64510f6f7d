import { FuturelockError } from '../core/errors.js';
import { labelOf } from '../executor/arguments.js';
import { EventSource, Until } from '../executor/event.js';
import { type Future, PENDING } from '../executor/future.js';
import { noteSent, sendOnClosed } from './sending-end.js';

/** One value that is replaced and waited for: the state behind the oneshot, watch and cancel channels. */
export class Cell<T> extends EventSource {
  /** How many times it has been set. */
  version = 0;
  isClosed = false;

  constructor(
    kind: string,
    name: string | undefined,
    public value: T,
  ) {
    super(kind, name);
  }

  set(value: T): void {
    if (this.isClosed) throw sendOnClosed(this.kind, this.name, value);
    noteSent(value);
    this.value = value;
    this.version++;
    this.wakeAll();
  }

  /** Waits for a version that `reader` has not seen, and marks it seen. */
  changed(reader: { seen: number }): Future<T> {
    return new Until<T>(this, () => {
      if (reader.seen !== this.version) {
        reader.seen = this.version;
        return this.value;
      }
      if (!this.isClosed) return PENDING;
      throw new FuturelockError(
        'ERR_FUTURELOCK_CLOSED',
        `Cannot receive from ${labelOf(this.kind, this.name)}: it was closed with nothing more sent. Catch this error and stop, or send before closing.`,
      );
    });
  }

  close(): void {
    this.isClosed = true;
    this.wakeAll();
  }

  closed(): Future<void> {
    return new Until<void>(this, () => (this.isClosed ? undefined : PENDING));
  }
}
