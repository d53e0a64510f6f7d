/** How far each way out is believed, and what a report says of it. */
import type { Escape, NodeId, WayOut } from '../snapshot/graph.js';

const SIGNAL = 'Its task has an AbortSignal, which may fire.';
const KEPT_ELSEWHERE = 'A timer, a listener or another task may have the guard.';
const SPAWNED_WITH = 'A task that the holder spawned may have the guard.';

/** Those that a snapshot sees. */
const SEEN: Record<WayOut['way'], Escape> = {
  // On the executor.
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

  // In plain async code.
  ready: { certainty: 'sure', why: 'It is about to run.' },
  timer: { certainty: 'sure', why: 'It waits for a timer.', outlastsLoop: true },
  'can-end': { certainty: 'sure', why: 'A timeout or a signal can end it.' },
  'adapter-says': { certainty: 'sure', why: 'Its library may let waiters in.' },
  signal: { certainty: 'sure', why: 'Something other than a holder releases it.' },
  'unobserved-promise': { certainty: 'sure', why: 'It waits for a promise that was not observed.' },
  unexamined: { certainty: 'sure', why: 'There was no time to see what it waits for.' },
  'some-unexamined': { certainty: 'likely', why: 'There are too many parties to examine them all.' },
  'own-timer': {
    certainty: 'likely',
    why: 'A timer that the waiting function set may end the wait.',
    outlastsLoop: true,
  },
  'by-hand': { certainty: 'likely', why: 'A promise on the way may be resolved by code that is not observed.' },
  'sibling-may-fail': {
    certainty: 'likely',
    why: 'Something else that the same wait depends on may fail, which would end it.',
  },
  'work-in-flight': { certainty: 'likely', why: 'The work in flight may yet finish.' },
  'unproven-await': { certainty: 'possible', why: 'Which function one of the awaits belongs to is a guess.' },
};

/** Those that the rules find. */
const FOUND = {
  'timer-releases': { certainty: 'sure', why: 'A timer will release it.', outlastsLoop: true },
  'helpers-release': { certainty: 'sure', why: 'Work that the holder started releases it.' },
  past: { certainty: 'sure', why: 'It is over, or is not to blame.' },
  'holder-unobserved': { certainty: 'likely', why: 'What the holder is doing was not observed.' },
  'same-function': {
    certainty: 'likely',
    why: 'The waiter is in the function that holds it, but may be another call of it.',
  },
  'holders-timer': { certainty: 'likely', why: 'A timer that the holder set may release it.', outlastsLoop: true },
  'holders-listener': { certainty: 'likely', why: 'A listener that the holder added may release it.' },
  'holders-helper': { certainty: 'likely', why: 'Work that the holder started may have been given the guard.' },
  'running-caller': { certainty: 'likely', why: 'A caller that is still running may release it.' },
  'later-callback': { certainty: 'likely', why: 'A later callback may release it.' },
  'guard-untracked': { certainty: 'likely', why: 'The guard went to more places than are followed.' },
  'holder-unseen': {
    certainty: 'likely',
    why: 'The holder began before promises were watched, and may have returned it.',
  },
  'generator-resumed': { certainty: 'likely', why: 'Whoever has the iterator may yet resume or close it.' },
  'result-read': { certainty: 'likely', why: 'Someone may yet read the result.' },
  'late-reader': { certainty: 'likely', why: 'Someone may yet start reading it.' },
  'resolver-stored': { certainty: 'likely', why: 'Its resolve function may have been stored.' },
  'pool-timeout': { certainty: 'possible', why: 'A timeout or a signal will end the wait, but not its cause.' },
  'stream-destroyed': { certainty: 'possible', why: 'The stream may be destroyed, or its connection closed.' },
  'promise-kept': { certainty: 'possible', why: "The request's promise may have been kept, to be awaited later." },
  'guard-stored': { certainty: 'possible', why: 'The holder may have stored the guard for someone else to release.' },
  'guard-not-returned': { certainty: 'possible', why: 'The guard was not returned, so who has it now is a guess.' },
  'guard-in-closure': {
    certainty: 'possible',
    why: 'A function was returned in place of the guard, and may not have it.',
  },
  'task-passed-on': { certainty: 'possible', why: 'The task may have passed the guard on.' },
  dedicated: { certainty: 'possible', why: 'A holder that seems to keep it on purpose may yet let go.' },
  doubt: { certainty: 'possible', why: 'Its library may end the hold unobserved.' },
} satisfies Record<string, Escape>;

export type Way = keyof typeof SEEN | keyof typeof FOUND;

const WAYS: Record<Way, Escape> = { ...SEEN, ...FOUND };

export function escapeOf(way: Way, { via, why }: { via?: NodeId; why?: string } = {}): Escape {
  return { ...WAYS[way], ...(via !== undefined && { via }), ...(why !== undefined && { why }) };
}

/** The same way out, as one that prevents a confirmation and does not delay a suspicion. */
export function possibly(escape: Escape): Escape {
  return { ...escape, certainty: 'possible' };
}
