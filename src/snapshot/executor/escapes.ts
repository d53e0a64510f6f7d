import type { Escape, NodeId } from '../graph.js';

export const ESCAPES = {
  running: { certainty: 'sure', why: 'It is running, or about to.' },
  finished: { certainty: 'sure', why: 'It has finished.' },
  timer: { certainty: 'sure', why: 'It waits for a timer.' },
  elastic: { certainty: 'sure', why: 'Permits may be added to the semaphore.' },
  anyReceiver: { certainty: 'sure', why: 'Anything that has the receiver may take a message.' },
  signal: { certainty: 'likely', why: 'Its task has an AbortSignal, which may fire.' },
  event: { certainty: 'likely', why: 'It waits for a message or a signal, which any code may send.' },
  otherReceiver: { certainty: 'likely', why: 'Something else may yet receive from the channel, or close it.' },
  mayResume: { certainty: 'likely', why: 'Its task can still run, and may yet poll it or drop it.' },
  outsideTask: { certainty: 'likely', why: 'The guard is with code outside any task.' },
  inResult: { certainty: 'likely', why: 'The guard may be in a result that something will read.' },
  sent: { certainty: 'likely', why: 'The holder has sent a message, which may have carried the guard.' },
  handedAround: { certainty: 'likely', why: 'Guards of this resource have been handed from task to task before.' },
  handedOnInLoop: {
    certainty: 'likely',
    why: 'The holder acquires in a loop, and may have given the guard to a callback.',
  },
  givenToTimer: { certainty: 'likely', why: 'A timer that the holder set may release it.' },
  spawnedWith: { certainty: 'likely', why: 'A task that the holder spawned may have the guard.' },
  tooMany: { certainty: 'likely', why: 'There are too many parties to examine them all.' },
  keptElsewhere: { certainty: 'possible', why: 'A timer, a listener or another task may have the guard.' },
  ownerless: { certainty: 'possible', why: 'It was made outside any task, so any code may poll it or drop it.' },
  spawnedSince: { certainty: 'possible', why: 'A task that was spawned since may poll it or drop it.' },
  bystander: { certainty: 'possible', why: 'Whether that future would end this wait cannot be seen.' },
  scopeMayFail: { certainty: 'possible', why: 'Another task of its scope can still run, and may fail or abort it.' },
  cancellable: { certainty: 'possible', why: 'The wait may be cancelled.' },
} satisfies Record<string, Escape>;

/** `escape`, for as long as `node` can progress. */
export function via(escape: Escape, node: NodeId): Escape {
  return { ...escape, via: node };
}

/** `escape`, as one that prevents a confirmation but not a suspicion. */
export function possibly(escape: Escape): Escape {
  return { ...escape, certainty: 'possible' };
}
