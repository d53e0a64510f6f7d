/** Copies what is waiting in this thread into plain data. It runs none of the program's code. */
import { now } from '../core/clock.js';
import { openEntries } from '../core/entries.js';
import { contained } from '../core/faults.js';
import { numeral } from '../core/quantities.js';
import { withSharedMirror } from '../inspect/mirror.js';
import { activeHandles } from '../inspect/sockets.js';
import { queriesInFlight } from '../record/databases/pending.js';
import { gaps } from '../record/late-awaits.js';
import type { Fact, Facts } from './facts.js';
import { type EarlierLooks, Look, type Marks } from './look.js';
import { handleFacts, noteActivity } from './record/handles.js';
import { jobFacts } from './record/jobs.js';
import { mishapFacts } from './record/mishaps.js';
import { Inbound } from './record/requests.js';
import { lateFacts, taskFacts, waitFacts } from './record/waits.js';

export interface FactsOptions {
  /** Keeps only what this test has started, and the open requests. */
  owner?: string;
  /** The tasks on the executor to look into. By default, those of the open entries. */
  tasks?: readonly object[];
  /** With none, only what was recorded has an age. */
  earlier?: EarlierLooks;
}

/** All that is known without a walk of the heap. */
export function takeFacts({
  owner,
  tasks = [...openEntries].flatMap(({ subject }) => subject ?? []),
  earlier = firstLook(),
}: FactsOptions = {}): Facts {
  const { takenAt } = earlier;
  const look = new Look(earlier);
  const owned = <T extends Fact>(facts: T[]): T[] =>
    facts.filter((fact) => owner === undefined || fact.owner === owner);
  return withSharedMirror(() => {
    const inbound = new Inbound(look);
    const waits = [...waitFacts(look, owner), ...owned(lateFacts()), ...taskFacts(tasks)];
    return {
      takenAt,
      waits,
      handles: owned(handleFacts(look)),
      requests: inbound.requests(),
      jobs: jobFacts(look),
      closes: owned(inbound.closes()),
      mishaps: mishapFacts(),
      queries: owned(queryFacts() ?? []),
      unseen: [
        ...(gaps.dropped > 0 ? [`The ${numeral(gaps.dropped)} oldest awaits were forgotten, to save memory.`] : []),
        ...(gaps.hasAny
          ? ['Promises were made faster than they could be recorded, so some awaits may be missing.']
          : []),
      ],
    };
  });
}

export interface OverdueOptions {
  olderThan: number;
  ignore?: readonly string[];
  /** With these, requests that are half as old are marked too, so that one read serves all that one cause holds up. */
  marks?: Marks;
}

/** Only the requests and the `close()` calls that have waited for `olderThan` ms, and the jobs half as old. Cheap when there are none. */
export function takeOverdue(
  earlier: EarlierLooks,
  { olderThan, ignore = [], marks }: OverdueOptions,
): Facts | undefined {
  const { takenAt } = earlier;
  const look = new Look(earlier, marks);
  const handles = activeHandles();
  noteActivity(handles, look);
  const inbound = new Inbound(look, handles);
  const [cutoff, halfWay] = [takenAt - olderThan, takenAt - olderThan / 2];
  return withSharedMirror(() => {
    const requests = [
      ...inbound.overdueRequests(marks ? halfWay : cutoff, ignore),
      ...(olderThan > 0 ? inbound.abandonedRequests(cutoff, ignore) : []),
    ];
    const [closes, jobs] = [inbound.closes(cutoff), jobFacts(look, halfWay, ignore)];
    return requests.length + closes.length + jobs.length > 0 ? { takenAt, requests, closes, jobs } : undefined;
  });
}

function firstLook(): EarlierLooks {
  const takenAt = now();
  return { takenAt, since: () => takenAt };
}

const queryFacts = contained('Queries in flight could not be listed', () => [...queriesInFlight()]);
