/** Adds what was recorded to what Node says of a timer, a socket or a child. */
import { getEventListeners } from 'node:events';
import { MessagePort } from 'node:worker_threads';
import { isLibraryFile, programFrames } from '../../core/call-site.js';
import { Locator } from '../../inspect/functions.js';
import {
  activeOperations,
  exitOfChild,
  handleFactOf,
  isOperation,
  isRefed,
  isWorker,
  keeperFactOf,
  keepersOfTheLoop,
  nextImmediate,
  pipeOf,
} from '../../inspect/handles.js';
import { classNameOf, isKindOf, itemsOf, peek, peekObject, peekSymbol } from '../../inspect/peek.js';
import { handleOf, serverOf } from '../../inspect/sockets.js';
import { bodyBytes, carried, unlistedHandles, watchedPaths } from '../../record/handles.js';
import { origins } from '../../record/origins.js';
import type { Made, Origin } from '../../record/records.js';
import { recentImmediate } from '../../record/timers.js';
import type { HandleFact } from '../facts.js';
import type { Look } from '../look.js';
import { idOf } from './ids.js';

const BRIEF_MS = 100;

/** Asking V8 where a callback is costs far more than reading a line that was recorded. */
const NO_LOOKUPS = new (class extends Locator {
  override locate(): undefined {}
})();

/** What keeps the event loop alive. */
export function handleFacts(look: Look): HandleFact[] {
  const spawned = unlistedHandles().filter(isSpawned);
  const parentOf = new Map(
    spawned.flatMap((each) =>
      [peekSymbol(each, 'kPublicPort'), ...itemsOf(peek(each, 'stdio'))].map((part) => [part, each]),
    ),
  );
  const facts = keepersOfTheLoop(spawned)
    .filter((subject) => !isToldElsewhere(subject) && !isBrief(subject, look))
    .map((subject): HandleFact => {
      // What is left of a worker that was unref'd, or of a child that has exited or been unref'd.
      const parent = parentOf.get(subject);
      const fact = describe(parent ?? subject, look);
      if (!parent) return fact;
      return fact.kind === 'worker'
        ? { ...fact, kind: 'port', name: 'worker' }
        : { ...fact, ...pipeOf(parent, subject) };
    });
  return [...facts, ...immediateFacts(look)];
}

/** One that was set a moment ago, if any is waiting now. */
function immediateFacts({ locator }: Look): HandleFact[] {
  if (!process.getActiveResourcesInfo().includes('Immediate')) return [];
  const origin = recentImmediate();
  if (!origin?.site?.frames[0]) return nextImmediate(locator);
  return [{ ...originFact(origin), kind: 'immediate', since: undefined }];
}

export function originFact({ site, since, owner, calledAt, rounds }: Origin): Omit<HandleFact, 'kind'> {
  return { stack: programFrames(site), since: rounds?.since ?? since, owner, calledAt, repeats: rounds?.count };
}

function isSpawned(subject: object): boolean {
  return isKindOf(subject, 'ChildProcess') || isWorker(subject);
}

/** Notes which outbound sockets have moved, and which operations are under way, so that a later look can give their ages. */
export function noteActivity(handles: readonly object[], look: Look): void {
  for (const handle of handles) if (!serverOf(handle)) activeAt(handle, look);
  for (const operation of activeOperations()) activeAt(operation, look);
}

/** A program at work always has some operation under way. */
function isBrief(subject: object, look: Look): boolean {
  return isOperation(subject) && look.takenAt - activeAt(subject, look) < BRIEF_MS;
}

/** What has become of all that a promise's executor started. */
export function startedFacts(all: Readonly<NonNullable<Made['started']>>, look: Look): HandleFact[] {
  const socketsOfRequests = all.flatMap(({ subject }) => peekObject(subject.deref(), 'socket') ?? []);
  return all
    .filter(({ subject }) => !socketsOfRequests.includes(subject.deref() as object))
    .flatMap(({ subject, origin }) => startedFact(subject.deref(), origin, look) ?? []);
}

function startedFact(started: object | undefined, origin: Origin, look: Look): HandleFact | undefined {
  if (origin.delayMs !== undefined) {
    const kind = peek(started, '_repeat') ? 'interval' : 'timer';
    const isOver = peek(started, '_destroyed') !== false;
    return {
      kind,
      uid: started && idOf(started),
      ...originFact(origin),
      timeoutMs: origin.delayMs,
      isOver,
      isUnrefed: !isOver && !isRefed(started!),
    };
  }
  // An HTTP request stands for its socket.
  const subject = peekObject(started, 'socket') ?? started;
  if (!subject || !handleFactOf(subject, NO_LOOKUPS)) return undefined;
  const fact = describe(subject, look);
  return {
    ...fact,
    isOver: isOver(subject, fact) || (subject !== started && peek(subject, '_httpMessage') !== started),
  };
}

/** For a child or a worker that has exited: with its code or its signal, if that is known. */
export function exitOf(subject: object): { exit?: number | string } | undefined {
  if (peekSymbol(subject, 'kPublicPort') === null) return {};
  const exit = exitOfChild(subject);
  return exit === undefined ? undefined : { exit };
}

/** A connection is listed as its request or under its server's `close()`, and a channel to a child as that child. */
function isToldElsewhere(subject: object): boolean {
  const server = serverOf(subject);
  if (server) return peekObject(subject, '_httpMessage') !== undefined || peek(server, '_handle') === null;
  return classNameOf(subject) === 'Pipe' && subject !== peekSymbol(process, 'kChannelHandle');
}

function isOver(subject: object, { kind }: HandleFact): boolean {
  return kind === 'socket' || kind === 'server' ? !handleOf(subject) : exitOf(subject) !== undefined;
}

function describe(subject: object, look: Look): HandleFact {
  // A socket that is kept alive has the line of the request that it carries now.
  const request = origins.get(peekObject(subject, '_httpMessage') ?? {});
  const origin = request ?? carried.get(subject) ?? origins.get(subject);
  const hasUsersLine = programFrames(origin?.site).some(({ file }) => !isLibraryFile(file));
  const fact = keeperFactOf(subject, hasUsersLine ? NO_LOOKUPS : look.locator);
  const { socket } = fact;
  if (socket && socket.state !== 'inbound') {
    const since = activeAt(subject, look);
    socket.activeAt = since < look.takenAt ? since : undefined;
    const response = peekObject(subject, '_httpMessage', 'res');
    if (socket.exchange && response) socket.exchange.bytesReceived = bodyBytes.get(response) ?? (request && 0);
  }
  if (fact.kind === 'watcher') fact.address = watchedPaths.get(subject);
  if (isOperation(subject)) fact.since = activeAt(subject, look);
  if (fact.kind === 'child') fact.hasOpenStdin = isWritable(peekObject(subject, 'stdin'));
  if (subject instanceof MessagePort && !origin) {
    // `onmessage` is listed as a wrapper of Node's.
    fact.callback ??= look.locator.locateBest(
      getEventListeners(subject, 'message').map((each) => peek(each, 'handler') ?? each),
    );
  }
  return { ...fact, uid: idOf(subject), ...(origin && originFact(origin)) };
}

/** The state's getter is Node's own. */
function isWritable(pipe: object | undefined): boolean {
  const state = peekObject(pipe, '_writableState') as { ending: boolean } | undefined;
  return pipe !== undefined && Boolean(handleOf(pipe)) && state?.ending === false;
}

function activeAt(socket: object, look: Look): number {
  const { bytesRead = 0, bytesWritten = 0 } = handleOf(socket) ?? {};
  return look.unchangedSince(socket, bytesRead + bytesWritten);
}
