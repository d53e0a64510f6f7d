/** What a test's author is told besides a confirmed hang: why a test timed out, and what keeps the process alive after the last. */
import { contained } from '../../core/faults.js';
import { clearTimeout, setTimeout } from '../../core/timers.js';
import { uncoveredLibraries } from '../../core/uncovered.js';
import { hasUserFrame } from '../../diagnose/lines.js';
import { pendingOf } from '../../diagnose/pending.js';
import { hasCause } from '../../diagnose/rules/patience.js';
import { renderPending } from '../../report/render/pending.js';
import { blindSpots } from '../../report/render/phrases.js';
import { renderFinding } from '../../report/render/text.js';
import type { Fact, Facts } from '../../snapshot/facts.js';
import { mapFacts } from '../../snapshot/source-maps.js';
import { takeFacts } from '../../snapshot/take-facts.js';
import { placeOf } from '../failure.js';
import { type Hang, lookForHang, narrowed } from '../hang.js';
import { requestedElsewhere, type Scope } from '../scope.js';

/** A process that outlives its last test by this long is not about to exit. */
const GRACE_MS = 1000;

const state = {
  running: new Set<Scope>(),
  timer: undefined as NodeJS.Timeout | undefined,
  isAfterEachTest: false,
  /** No test has run since it last spoke. */
  hasTold: false,
};

/** For a runner that does not say which test is its last. */
export function checkExitAfterEachTest(): void {
  state.isAfterEachTest = true;
}

/** The timer is unreferenced, so it fires only if something else keeps the process alive. */
export function checkExitAfter(ms = GRACE_MS): void {
  cancelExitCheck();
  state.timer = setTimeout(contained('What keeps the process alive could not be examined', tell), ms).unref();
}

export function cancelExitCheck(): void {
  clearTimeout(state.timer);
}

export function noteTestStarted(test: Scope): void {
  cancelExitCheck();
  state.hasTold = false;
  state.running.add(test);
}

export function noteTestEnded(test: Scope): void {
  if (state.running.delete(test) && state.running.size === 0 && state.isAfterEachTest) checkExitAfter();
}

function tell(): void {
  if (state.hasTold) return;
  state.hasTold = true;
  const { takenAt, handles = [], closes } = mapFacts(takeFacts({ tasks: [] }));
  // The others are the runner's own timers and channels.
  const leftovers = handles.filter((handle) => handle.owner !== undefined || hasUserFrame(handle.stack));
  const text = textOf({ takenAt, closes, handles: leftovers });
  if (text) process.stderr.write(`futurelock: the tests are over, but this keeps the process alive:\n\n${text}\n\n`);
}

/**
 * What a test is waiting for. That includes waits of the user's that began after it did, outside any running
 * test, as those of a server that a hook has started do.
 */
export function pendingOfTest({ name, startedAt }: Scope): string | undefined {
  const running = [...state.running].map((test) => test.name);
  const { waits = [], handles = [], queries = [], closes = [], ...rest } = mapFacts(takeFacts({ tasks: [] }));
  const isOwn = ({ owner }: Fact): boolean => owner === name;
  const isServing = (fact: Fact): boolean =>
    (fact.since ?? 0) >= startedAt && !running.includes(fact.owner ?? '') && hasUserFrame(fact.stack);
  const concerns = (fact: Fact): boolean => (isOwn(fact) && hasUserFrame(fact.stack)) || isServing(fact);
  // Its own name would only be noise.
  const kept = <T extends Fact>(facts: T[]): T[] =>
    facts.filter(concerns).map((fact) => (isOwn(fact) ? { ...fact, owner: undefined } : fact));
  return textOf({ ...rest, waits: kept(waits), handles: kept(handles), queries: kept(queries), closes: kept(closes) });
}

function textOf(facts: Facts): string | undefined {
  // A runner would take a line that starts with "at" for the start of the error's stack.
  return renderPending(pendingOf(facts), { source: true }).replace(/ {4}at /g, 'now at ') || undefined;
}

const MOST_FINDINGS = 3;
const MOST_FRAMES = 3;

/** Why a test has used up its time: a suspicion with a cause, or else what was pending. */
export function explainTimeout(scope: Scope): string | undefined {
  const innermostFirst = [...scope.inner, scope];
  const looks = innermostFirst.map((each) => each.look?.({ impatient: true }));
  // A request to the test's own server is stuck out of the test's sight.
  const found = lookForHang(scope, { impatient: true, resources: requestedElsewhere.contended });
  const elsewhere = narrowed(found, ({ waiters }) =>
    waiters.some(({ durationMs }) => found!.takenAt - durationMs + 1 >= scope.startedAt),
  );
  const seen = [...looks, elsewhere];
  const hang = seen.map((each) => narrowed(each, hasCause)).find(Boolean) ?? seen.find(Boolean);
  const waits = hang?.findings.some(hasCause) ? undefined : pendingOfTest(scope);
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
