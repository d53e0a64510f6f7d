/** What is added to the error of a test that has run out of time. */
import { uncoveredLibraries } from '../../core/uncovered.js';
import { blindSpots } from '../../report/render/phrases.js';
import { renderFinding } from '../../report/render/text.js';
import { placeOf } from '../failure.js';
import { type Hang, hasCause, lookForHang, narrowed } from '../hang.js';
import { fakeTime } from '../real-work.js';
import { requestedElsewhere, type Scope } from '../scope.js';

const MOST_FINDINGS = 3;
const MOST_FRAMES = 3;

/** Why a test has used up the time since `startedAt`: a suspicion, or else what it was waiting for. */
export function explainTimeout(scope: Scope, startedAt: number): string | undefined {
  const innermostFirst = [...scope.inner, scope];
  const looks = innermostFirst.map((each) => each.look?.({ impatient: true }));
  // A request to the test's own server is stuck out of the test's sight.
  const found = lookForHang(scope, { impatient: true, resources: requestedElsewhere.contended });
  const elsewhere = narrowed(found, ({ waiters }) =>
    waiters.some(({ durationMs }) => found!.takenAt - durationMs + 1 >= startedAt),
  );
  const seen = [...looks, elsewhere];
  const hang = seen.map((each) => narrowed(each, hasCause)).find(Boolean) ?? seen.find(Boolean);
  const text = hang ? explain(hang) : lastLine(innermostFirst[0]!);
  const frozen = fakeTime() !== undefined && 'Fake timers were pending. Does the test advance them?';
  return [text, frozen, ...blindSpots({ uncovered: uncoveredLibraries() })].filter(Boolean).join('\n\n') || undefined;
}

export function pendingText(_scope: Scope): string | undefined {
  return undefined;
}

function explain({ findings }: Hang): string {
  const texts = findings.slice(0, MOST_FINDINGS).map((finding) => renderFinding(finding));
  return ['futurelock found this when the time ran out:', ...texts].join('\n\n');
}

function lastLine(scope: Scope): string | undefined {
  const stack = scope.look?.({ drained: true })?.findings[0]?.waiters[0]?.stack;
  const places = stack?.slice(0, MOST_FRAMES).map((frame) => placeOf([frame]));
  return places?.length ? `futurelock found no hang. It was waiting at ${places.join(', from ')}.` : undefined;
}
