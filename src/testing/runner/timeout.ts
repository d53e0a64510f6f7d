/** What is added to the error of a test that has run out of time. */
import { uncoveredLibraries } from '../../core/uncovered.js';
import { hasCause } from '../../diagnose/rules/patience.js';
import { blindSpots } from '../../report/render/phrases.js';
import { renderFinding } from '../../report/render/text.js';
import { placeOf } from '../failure.js';
import { type Hang, lookForHang, narrowed } from '../hang.js';
import { requestedElsewhere, type Scope } from '../scope.js';

const MOST_FINDINGS = 3;
const MOST_FRAMES = 3;

/** Why a test has used up the time since `startedAt`: a suspicion with a cause, or else what was `pending`. */
export function explainTimeout(scope: Scope, startedAt: number, pending: () => string | undefined): string | undefined {
  const innermostFirst = [...scope.inner, scope];
  const looks = innermostFirst.map((each) => each.look?.({ impatient: true }));
  // A request to the test's own server is stuck out of the test's sight.
  const found = lookForHang(scope, { impatient: true, resources: requestedElsewhere.contended });
  const elsewhere = narrowed(found, ({ waiters }) =>
    waiters.some(({ durationMs }) => found!.takenAt - durationMs + 1 >= startedAt),
  );
  const seen = [...looks, elsewhere];
  const hang = seen.map((each) => narrowed(each, hasCause)).find(Boolean) ?? seen.find(Boolean);
  const waits = hang?.findings.some(hasCause) ? undefined : pending();
  const text = hang ? explain(hang) : noHang(innermostFirst[0]!, waits !== undefined);
  return (
    [scope.fakeClock.note, text, waits, ...blindSpots({ uncovered: uncoveredLibraries() })]
      .filter(Boolean)
      .join('\n\n') || undefined
  );
}

function explain({ findings }: Hang): string {
  const texts = findings.slice(0, MOST_FINDINGS).map((finding) => renderFinding(finding));
  return ['futurelock found this when the time ran out:', ...texts].join('\n\n');
}

function noHang(scope: Scope, isPendingShown: boolean): string | undefined {
  const stack = scope.look?.({ drained: true })?.findings[0]?.waiters[0]?.stack;
  const places = stack?.slice(0, MOST_FRAMES).map((frame) => placeOf([frame]));
  if (places?.length) return `futurelock found no hang. It was waiting at ${places.join(', from ')}.`;
  return isPendingShown ? 'futurelock found no hang. This was pending:' : undefined;
}
