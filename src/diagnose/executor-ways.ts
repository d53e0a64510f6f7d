/** What follows from the facts that a snapshot gives of the executor's futures. */
import type { ExecutorWay, HolderState } from '../snapshot/executor/facts.js';
import type { Escape, Fault, Snapshot } from '../snapshot/graph.js';

const SIGNAL = 'Its task has an AbortSignal, which may fire.';
const KEPT_ELSEWHERE = 'A timer, a listener or another task may have the guard.';
const SPAWNED_WITH = 'A task that the holder spawned may have the guard.';

export const EXECUTOR_WAYS: Record<ExecutorWay, Escape> = {
  running: { certainty: 'sure', why: 'It is running, or about to.' },
  finished: { certainty: 'sure', why: 'It has finished.' },
  sleep: { certainty: 'sure', why: 'It waits for a timer.' },
  elastic: { certainty: 'sure', why: 'Permits may be added to the semaphore.' },
  'no-receiver': { certainty: 'sure', why: 'Anything that has the receiver may take a message.' },
  // Acquiring a permit and spawning a task with it is how concurrency is usually limited.
  'spawned-since-permit': { certainty: 'sure', why: SPAWNED_WITH },

  message: { certainty: 'likely', why: 'It waits for a message or a signal, which any code may send.' },
  'holder-has-signal': { certainty: 'likely', why: SIGNAL },
  'other-receiver': { certainty: 'likely', why: 'Something else may yet receive from the channel, or close it.' },
  'owner-runs': { certainty: 'likely', why: 'Its task can still run, and may yet poll it or drop it.' },
  'taken-outside-task': { certainty: 'likely', why: 'The guard is with code outside any task.' },
  'holders-task-runs': { certainty: 'likely', why: KEPT_ELSEWHERE },
  'in-result': { certainty: 'likely', why: 'The guard may be in a result that something will read.' },
  'holder-sent-object': {
    certainty: 'likely',
    why: 'The holder has sent a message, which may have carried the guard.',
  },
  'holder-set-timer': { certainty: 'likely', why: 'A timer that the holder set may release it.' },
  'holder-loops': {
    certainty: 'likely',
    why: 'The holder acquires in a loop, and may have given the guard to a callback.',
  },
  'released-elsewhere-before': {
    certainty: 'likely',
    why: 'Guards of this resource have been handed from task to task before.',
  },
  'spawned-since-guard': { certainty: 'likely', why: SPAWNED_WITH },

  // A task has no age, so a likely way out of one would be believed for ever. A hold has one.
  'task-has-signal': { certainty: 'possible', why: SIGNAL },
  'spawned-unexamined': { certainty: 'possible', why: 'There are too many parties to examine them all.' },
  cancellable: { certainty: 'possible', why: 'The wait may be cancelled.' },
  'scope-task-runs': {
    certainty: 'possible',
    why: 'Another task of its scope can still run, and may fail or abort it.',
  },
  'holder-finished': { certainty: 'possible', why: KEPT_ELSEWHERE },
  'no-owner': { certainty: 'possible', why: 'It was made outside any task, so any code may poll it or drop it.' },
  'spawned-since-poll': { certainty: 'possible', why: 'A task that was spawned since may poll it or drop it.' },
  'undriven-elsewhere': { certainty: 'possible', why: 'Whether that future would end this wait cannot be seen.' },
};

const FAULTS: Record<HolderState, Fault> = {
  undriven: 'unpolled',
  'undriven-elsewhere': 'bystander',
  finished: 'not-released',
  'finished-unread': 'unread-result',
  dropped: 'abandoned',
};

/** A future that has a guard, and that nothing is running, is to blame if the guard turns out to be stuck. */
export function blameIdleFutures(snapshot: Snapshot): Snapshot {
  const nodes = snapshot.nodes.map((node) => (node.holderState ? { ...node, fault: FAULTS[node.holderState] } : node));
  return { ...snapshot, nodes };
}
