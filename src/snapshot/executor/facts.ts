/** What a snapshot says of the executor's futures. `diagnose/ways-out.ts` says what follows from each. */

/** What has become of the future that has a guard, or that was granted one. */
export type HolderState =
  /** It was woken, or a timer will wake it, and nobody polls it. */
  | 'undriven'
  /** The same, but it holds nothing of this resource. */
  | 'undriven-elsewhere'
  | 'finished'
  /** It finished with an object, which a pin or a stream still has. */
  | 'finished-unread'
  /** Its wait for the promise of the guard was dropped. */
  | 'dropped';

export type ExecutorWay =
  // What a future waits for.
  | 'running'
  | 'finished'
  | 'sleep'
  | 'message'
  // What may end a wait or a hold from outside.
  | 'cancellable'
  | 'task-has-signal'
  | 'holder-has-signal'
  | 'scope-task-runs'
  | 'owner-runs'
  | 'no-owner'
  | 'spawned-since-poll'
  | 'undriven-elsewhere'
  // Where else a guard may be.
  | 'taken-outside-task'
  | 'holder-finished'
  | 'holders-task-runs'
  | 'in-result'
  | 'holder-sent-object'
  | 'holder-set-timer'
  | 'holder-loops'
  | 'released-elsewhere-before'
  | 'spawned-since-guard'
  /** The same on a semaphore, or on a lock whose guards have been released elsewhere before. */
  | 'spawned-since-permit'
  // Where else permits may come from.
  | 'elastic'
  | 'no-receiver'
  | 'other-receiver'
  | 'spawned-unexamined';
