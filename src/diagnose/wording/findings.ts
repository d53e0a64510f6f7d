/** The kind, the summary and the fix for each cause. */
import type { Fault } from '../../snapshot/graph.js';
import type { FindingKind } from '../finding.js';

export type Deadlock =
  'reentry' | 'asks-again' | 'exhaustion' | 'idle-inside' | 'reader-waits' | 'lock-order' | 'self-await';

interface Wording {
  kind: FindingKind;
  /** Follows the resource's name to make the summary. */
  summary: string;
  /** What the holder is doing. */
  state?: string;
  fix: string;
  /** In place of `fix`, for a resource that lends objects. */
  poolFix?: string;
  /** And for a queue, whose slots come back by themselves unless its worker is given a callback. */
  queueFix?: string;
}

const POOL_FIX =
  'Pass what is already held (the connection, the transaction) to the inner step, or release it before asking again, or give inner steps a pool of their own. A larger pool only postpones the hang.';

export const WORDING: Record<Fault | Deadlock | 'unknown' | 'idle', Wording> = {
  unpolled: {
    kind: 'futurelock',
    summary: 'belongs to a future that its task no longer polls',
    state: 'is ready to go on, but its task no longer polls it',
    fix: 'Before the task waits for anything else, drop the future or finish it. Or spawn it, so that it is always polled; or give it to select unpinned, so that it is dropped when it loses.',
  },
  bystander: {
    kind: 'futurelock',
    summary: 'may be waiting on a future that its task no longer polls',
    state: 'is ready to go on, but its task no longer polls it',
    fix: 'If this future is the one that would send, signal or receive, spawn it, or keep polling it while the task waits.',
  },
  abandoned: {
    kind: 'futurelock',
    summary: 'was granted to a request that its caller had given up on',
    state: 'was granted it after its caller had stopped waiting',
    fix: "Losing a race or a timeout does not cancel the request. Use the library's own timeout or signal, or keep the request's promise and release in its then() when it arrives late.",
  },
  unawaited: {
    kind: 'futurelock',
    summary: 'was granted to a request that nobody is awaiting',
    state: 'was granted it, but nobody has awaited its promise',
    fix: 'A request takes its place in line when it is made, not when it is awaited. Await it, and release it, before waiting for anything else that needs the same resource.',
  },
  'parked-generator': {
    kind: 'futurelock',
    summary: 'is held by an async generator that is parked at a yield',
    state: 'is parked at a yield, and nobody asks for its next value',
    fix: 'Release before the yield, or collect the values first. A consumer that stops early must call return() on the iterator, and a loop body must not need what the generator holds.',
  },
  'unread-result': {
    kind: 'futurelock',
    summary: 'is held by finished results that nobody is reading',
    state: 'returned it in a result that nobody has read',
    fix: 'Release before returning the result, or buffer fewer results than there is capacity, so that the consumer can still get its own.',
  },
  'unread-body': {
    kind: 'futurelock',
    summary: 'is held by a response whose body nobody reads',
    state: 'has a response whose body nobody reads',
    fix: 'Read or discard every body, those of errors included: response.resume() for node:http, body.dump() for undici, response.body.cancel() for fetch.',
  },
  'unread-pipe': {
    kind: 'futurelock',
    summary: 'is full and nobody reads it, so the child process cannot go on',
    state: 'is blocked writing to a pipe that nobody reads',
    fix: "Read stdout and stderr while you wait for the child, or spawn it with stdio: 'ignore' or 'inherit'.",
  },
  'unread-stream': {
    kind: 'futurelock',
    summary: 'has data that nobody reads',
    state: 'has data waiting and no reader',
    fix: 'Start reading this stream before you wait for its writer. If its output is not needed, resume() or cancel it, or end the pipeline in a Writable.',
  },
  'open-cursor': {
    kind: 'futurelock',
    summary: 'is held by an open cursor that nobody is reading',
    state: 'is an open cursor that nobody is reading',
    fix: 'Run the other query on another connection, or read the cursor to its end, or close it, first.',
    poolFix:
      'Read every cursor and query stream to its end, or close it, on every path. While one is open, its reader must not wait for another connection of the same pool.',
  },
  'not-released': {
    kind: 'leak',
    summary: 'is still held, although its holder has finished',
    state: 'finished without releasing it',
    fix: 'Release on every path, errors and early returns included: use try/finally, or the form that releases for you, such as runExclusive.',
    queueFix: "Make the queue's worker call its callback on every path, errors and early returns included.",
    poolFix:
      'Give it back on every path, errors and early returns included: use try/finally, or the form that does it for you (pool.use, pool.query). Commit or roll back every transaction, or return its promise from the callback.',
  },
  'never-resolved': {
    kind: 'leak',
    summary: 'is awaited, but its creator finished without resolving it',
    state: 'finished without arranging to resolve it',
    fix: 'Call its resolve (or the unlock function that wraps it) on every path, errors and early returns included: use try/finally.',
  },
  discarded: {
    kind: 'stall',
    summary: 'discarded what was waiting in it when it was cleared or ended, and those promises will never settle',
    state: 'discarded what was waiting',
    fix: 'Do not await jobs that may be cleared. Cancel them with an AbortSignal instead, so that they reject.',
    poolFix: 'Wait for the requests that have been made before you end the pool.',
  },
  'timed-out': {
    kind: 'stall',
    summary: 'was full, and a request for it timed out',
    state: 'held it at that moment',
    fix: 'See what these holders do while they have it. Shorten that, release on every path, or raise the capacity.',
  },
  'left-alone': {
    kind: 'stall',
    summary: 'has been awaited for a long time, and nothing that its maker started is left to resolve it',
    state: 'was the last call to get through the same function',
    fix: 'If that function is a lock, make sure that this caller releases it on every path, and does not ask again while it holds it. If it is a queue that may stand idle, nothing is wrong.',
  },
  reentry: {
    kind: 'deadlock',
    summary: 'is asked for again by the party that holds it',
    fix: 'It is not re-entrant. Call a version of the inner step that does not lock, or release first, or do not await the inner request.',
    poolFix: POOL_FIX,
  },
  'asks-again': {
    kind: 'deadlock',
    summary: 'is asked for again by the party that holds it',
    fix: 'It is not re-entrant. Release it before asking again, on every path, `continue` and `catch` included: use try/finally.',
    poolFix: POOL_FIX,
  },
  exhaustion: {
    kind: 'deadlock',
    summary: 'is full, and each of its holders is waiting for room in it',
    fix: 'Do the inner step directly, without asking again; or do not await it; or give inner steps a limit of their own. More capacity only postpones the hang.',
    poolFix: POOL_FIX,
  },
  'idle-inside': {
    kind: 'deadlock',
    summary: 'can never go idle, because a holder of it is waiting for that',
    fix: 'Wait for idleness outside the job, or after releasing.',
  },
  'reader-waits': {
    kind: 'futurelock',
    summary: 'is held up by a reader that has stopped to wait for it',
    state: 'is partly read, and its reader waits for what only more reading can bring',
    fix: 'Read to the end before that wait, or do the two side by side, as with Promise.all.',
  },
  'lock-order': {
    kind: 'deadlock',
    summary: 'is part of a cycle: each holder waits for what the next one holds',
    fix: 'Take these resources in one order everywhere (sort a list of keys first), or release one before asking for the next.',
  },
  'self-await': {
    kind: 'deadlock',
    summary: 'waits, through these lines, for itself',
    fix: 'The work behind this promise awaits the promise itself, or something chained after it. Call a version of the inner step that does not wait for it.',
  },
  unknown: {
    kind: 'stall',
    summary: 'has been held for a long time',
    state: 'has not finished',
    fix: 'See what the holder is waiting for, and give that wait a timeout or move it out of the critical section.',
  },
  idle: {
    kind: 'stall',
    summary: 'keeps the entry waiting, and nothing is left that could end the wait',
    fix: 'Make sure that something sends, releases, resolves or closes it on every path.',
  },
};
