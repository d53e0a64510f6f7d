/** The part of what is pending in this thread that a test's author should read. */
import { isLibraryFile } from '../../core/call-site.js';
import { mapStack } from '../../core/source-maps.js';
import { pendingOf } from '../../diagnose/pending.js';
import { renderPending } from '../../report/render/pending.js';
import type { Fact, Facts } from '../../snapshot/pending/facts.js';
import { takeFacts } from '../../snapshot/pending/index.js';
import { mapFacts } from '../../snapshot/pending/map.js';

/**
 * What the test `name` is waiting for. That includes waits of the user's that began after `startedAt` outside any running
 * test, as those of a server that a hook has started do.
 */
export function pendingOfTest(name: string, startedAt: number, running: readonly string[]): string | undefined {
  const { waits = [], handles = [], queries = [], closes = [], ...rest } = mapFacts(takeFacts({ tasks: [] }), mapStack);
  const isOwn = ({ owner }: Fact): boolean => owner === name;
  const isServing = (fact: Fact): boolean =>
    (fact.since ?? 0) >= startedAt && !running.includes(fact.owner ?? '') && isUsers(fact);
  const concerns = (fact: Fact): boolean => (isOwn(fact) && isUsers(fact)) || isServing(fact);
  // Its own name would only be noise.
  const kept = <T extends Fact>(facts: T[]): T[] =>
    facts.filter(concerns).map((fact) => (isOwn(fact) ? { ...fact, owner: undefined } : fact));
  return textOf({ ...rest, waits: kept(waits), handles: kept(handles), queries: kept(queries), closes: kept(closes) });
}

/** What keeps this thread alive, but for the runner's own timers and channels. */
export function leftovers(): string | undefined {
  const { takenAt, handles = [], closes } = mapFacts(takeFacts({ tasks: [] }), mapStack);
  return textOf({
    takenAt,
    closes,
    handles: handles.filter((handle) => handle.owner !== undefined || isUsers(handle)),
  });
}

function isUsers({ stack }: Fact): boolean {
  return stack.some(({ file }) => !isLibraryFile(file));
}

function textOf(facts: Facts): string | undefined {
  // A runner would take a line that starts with "at" for the start of the error's stack.
  return renderPending(pendingOf(facts), { source: true }).replace(/ {4}at /g, 'now at ') || undefined;
}
