/** Copies what has lately gone wrong, or been let go of, beside what is waiting. */
import type { Worker } from 'node:worker_threads';
import { isLibraryFile, programFrames } from '../../core/call-site.js';
import { now } from '../../core/clock.js';
import { Locator } from '../../inspect/functions.js';
import { handleFactOf, isWorker } from '../../inspect/handles.js';
import { listenersOf, peek } from '../../inspect/peek.js';
import { activeHandles, addressOf, endpointOf, handleOf, isStreamSocket, serverOf } from '../../inspect/sockets.js';
import { nearFactOf, troubleNear } from '../../inspect/streams.js';
import { unlistedHandles } from '../../record/handles.js';
import { type Mishap, MISHAP_MS, mishaps, readLastWords } from '../../record/mishaps.js';
import { origins } from '../../record/origins.js';
import { piped } from '../../record/streams/notes.js';
import type { Facts, MishapFact, NearFact, WaitFact } from '../facts.js';
import { streamStateOf } from './awaited.js';

export interface Workers {
  ended: MishapFact[];
  living: number;
}

/** The latest first. A peer that has been reached since is left out. */
export function mishapFacts(): MishapFact[] {
  const isOver = ({ peer, at }: Mishap): boolean => peer !== undefined && (now() - at > MISHAP_MS || isReached(peer));
  return [
    ...fullStreams(),
    ...[...mishaps.values()].flatMap((mishap) => (isOver(mishap) ? [] : factOf(mishap))),
  ].reverse();
}

/** For a main thread that is asleep in `Atomics.wait`, and has been interrupted. */
export function workersOfSleeper(): Workers {
  const started = unlistedHandles().filter((each) => isWorker(each) && handleOf(each)) as Worker[];
  for (const worker of started) readLastWords(worker);
  return {
    ended: [...mishaps.values()].flatMap((mishap) => (mishap.kind === 'worker' ? factOf(mishap) : [])).reverse(),
    living: started.filter(({ threadId }) => !mishaps.has(threadId)).length,
  };
}

/** Once the event loop has run dry, whatever is still open has been unref'd. */
export function unrefedFacts(): MishapFact[] {
  return unlistedHandles().flatMap((subject): MishapFact[] => {
    const handle = handleOf(subject) && handleFactOf(subject);
    return handle ? [{ kind: 'unrefed', handle, stack: programFrames(origins.get(subject)?.site) }] : [];
  });
}

/** Once the event loop has run dry: the user's listeners for the end of a stream whose data is seen to be held up. */
export function unfinishedPipes(): Facts {
  const locator = new Locator();
  const waits = [...new Set(piped)].flatMap(({ stream }): WaitFact[] => {
    const target = stream.deref();
    const near = target && troubleNear([target]);
    if (!near || streamStateOf(target)) return [];
    return ['finish', 'end', 'close'].flatMap((name) => {
      const listener = locator.locateBest(listenersOf(target, name));
      if (!listener || isLibraryFile(listener.file)) return [];
      return { stack: [listener], on: { kind: 'promise', stack: [], events: [{ name }], near } };
    });
  });
  return { takenAt: now(), waits };
}

/** Those that hold up a pipe. Nothing may lead from a wait to them, as when a parser has handed one out. */
function fullStreams(): MishapFact[] {
  return [...new Set(piped)].flatMap(({ stream, site, name, outlet: { lastState } }): MishapFact[] => {
    const living = stream.deref();
    // What nobody reads is soon garbage, and so is all that it holds up.
    const wasFull = !living && lastState?.flow === 'unread' && lastState.isFull;
    const near: NearFact | undefined = wasFull
      ? { state: 'full', name, isStream: true }
      : living && nearFactOf(living, false);
    return near?.state === 'full' ? [{ kind: 'stream', near, stack: programFrames(site) }] : [];
  });
}

function factOf({ origin, at, peer, ...rest }: Mishap): MishapFact {
  return { ...rest, stack: programFrames(origin?.site), since: at, address: peer && addressOf(peer) };
}

function isReached(peer: NonNullable<Mishap['peer']>): boolean {
  return activeHandles().some((socket) => {
    if (!isStreamSocket(socket) || serverOf(socket) || peek(socket, 'connecting')) return false;
    const { port } = endpointOf(socket, 'getpeername');
    return peer.port === undefined ? peek(socket, '_host') === peer.address : port === peer.port;
  });
}
