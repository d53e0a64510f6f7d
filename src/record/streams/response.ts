import type { Activity as Described, TrackedClaim } from '../tracked.js';
import { describeJam, jamAhead } from './jam.js';
import { isNodeStream, nodeInlet, nodeOutlet } from './node-ends.js';
import type { Activity, Claim } from './recorder.js';
import { webOutlet } from './web-ends.js';

/** As `claim.describe`, and it follows `Activity.stream` to whatever holds its data up. */
export function describeBody<S extends object>(
  claim: TrackedClaim,
  subject: S,
  read: (subject: S | undefined) => Described,
): void {
  (claim as Claim).activity = activityOf.bind(undefined, claim, new WeakRef(subject), read as never);
}

function activityOf(claim: TrackedClaim, subject: WeakRef<object>, read: (subject?: object) => Described): Activity {
  const { busy, progress = 0, stream, unread, canEnd } = read(subject.deref());
  if (canEnd !== undefined) claim.holdCanEnd = canEnd;
  if (unread) return { buffer: { fault: 'unread-body' }, progress };
  const end =
    stream &&
    (!isNodeStream(stream) ? webOutlet(stream) : stream._writableState ? nodeInlet(stream) : nodeOutlet(stream));
  const jam = end && jamAhead(end, true);
  if (!jam) return { busy, progress };
  const jammed = describeJam(jam, 'unread-body');
  return { buffer: jammed.buffer, progress: progress + jammed.progress };
}
