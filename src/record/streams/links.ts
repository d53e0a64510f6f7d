import type { End } from './notes.js';
import { isFeeding, noteChanged } from './state.js';

/** Says that data goes from `source` to `target`, by some way that the streams' own state does not show. */
export function link(source: End, target: End): void {
  source.feeds.push(target);
  addSource(source, target);
}

/** For `pipe`, which a stream remembers only at its source. */
export function addSource(source: End, target: End): void {
  // Swept at each doubling, since a log's stream outlives thousands of sources.
  if (Number.isInteger(Math.log2(target.fedBy.length))) {
    target.fedBy = target.fedBy.filter(
      (other) => other !== source && other.notes.stream.deref() && isFeeding(other, target),
    );
  }
  target.fedBy.push(source);
  noteChanged(source.notes.stream.deref());
  noteChanged(target.notes.stream.deref());
}
