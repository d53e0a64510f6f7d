/** Adds what was recorded to what Node says of a timer, a socket or a child. */
import { getEventListeners } from 'node:events';
import { MessagePort } from 'node:worker_threads';
import { isLibraryFile } from '../../core/call-site.js';
import { handleFactOf, keepersOfTheLoop, Locator } from '../../inspect/index.js';
import { activeOperations, isOperation } from '../../inspect/operations.js';
import { classNameOf, itemsOf, peek, peekNumber, peekObject, peekString, peekSymbol } from '../../inspect/peek.js';
import { handleOf, serverOf } from '../../inspect/sockets.js';
import { awaits, type Origin, type Started } from '../../record/pending/awaits.js';
import { IMMEDIATE_SAMPLE_MS } from '../../record/pending/timers.js';
import type { HandleFact } from './facts.js';
import type { Look } from './look.js';

const BRIEF_MS = 100;

/** Asking V8 where a callback is costs far more than reading a line that was recorded. */
const NO_LOOKUPS = new (class extends Locator {
  override locate(): undefined {}
})();

/** What keeps the event loop alive. */
export function handleFacts(look: Look): HandleFact[] {
  const spawned = [...awaits.spawned].flatMap((each) => each.deref() ?? []);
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
        : { ...fact, kind: 'pipe', isOver: exitOf(parent) !== undefined };
    });
  return [...facts, ...immediateFacts(look.takenAt)];
}

/** One that was set a moment ago, if any is waiting now. */
function immediateFacts(takenAt: number): HandleFact[] {
  const { immediate } = awaits;
  const isRecent = immediate?.stack[0] && takenAt - immediate.since < IMMEDIATE_SAMPLE_MS * 5;
  return isRecent && process.getActiveResourcesInfo().includes('Immediate')
    ? [{ ...immediate, kind: 'immediate', since: undefined }]
    : [];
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
export function startedFacts(all: readonly Started[], look: Look): HandleFact[] {
  const socketsOfRequests = all.flatMap(({ subject }) => peekObject(subject?.deref(), 'socket') ?? []);
  return all
    .filter(({ subject }) => !socketsOfRequests.includes(subject?.deref() as object))
    .flatMap((started) => startedFact(started, look) ?? []);
}

function startedFact({ subject: weak, origin, delayMs }: Started, look: Look): HandleFact | undefined {
  const started = weak?.deref();
  if (delayMs !== undefined) {
    const isOver = weak !== undefined && peek(started, '_destroyed') !== false;
    return { kind: peek(started, '_repeat') ? 'interval' : 'timer', ...origin, timeoutMs: delayMs, isOver };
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
  const exit =
    peekString(subject, 'spawnfile') && (peekNumber(subject, 'exitCode') ?? peekString(subject, 'signalCode'));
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
  const origin = originOf(subject);
  const fact = handleFactOf(
    subject,
    origin?.stack.some(({ file }) => !isLibraryFile(file)) ? NO_LOOKUPS : look.locator,
  ) ?? {
    kind: 'other',
    stack: [],
    name: classNameOf(subject),
  };
  const { socket } = fact;
  if (socket && socket.state !== 'inbound') {
    const since = activeAt(subject, look);
    socket.activeAt = since < look.takenAt ? since : undefined;
    const response = peekObject(subject, '_httpMessage', 'res');
    if (socket.exchange && response) socket.exchange.bytesReceived = awaits.bodyBytes.get(response) ?? (origin && 0);
  }
  if (isOperation(subject)) fact.since = activeAt(subject, look);
  if (fact.kind === 'child') fact.hasOpenStdin = isWritable(peekObject(subject, 'stdin'));
  if (subject instanceof MessagePort && !origin) {
    // `onmessage` is listed as a wrapper of Node's.
    fact.callback ??= look.locator.locateBest(
      getEventListeners(subject, 'message').map((each) => peek(each, 'handler') ?? each),
    );
  }
  return { ...fact, ...origin };
}

/** The state's getter is Node's own. */
function isWritable(pipe: object | undefined): boolean {
  const state = peekObject(pipe, '_writableState') as { ending: boolean } | undefined;
  return pipe !== undefined && Boolean(handleOf(pipe)) && state?.ending === false;
}

function originOf(subject: object): Origin | undefined {
  const request = peekObject(subject, '_httpMessage');
  return (request && awaits.origins.get(request)) ?? awaits.origins.get(subject);
}

function activeAt(socket: object, look: Look): number {
  const { bytesRead = 0, bytesWritten = 0 } = handleOf(socket) ?? {};
  return look.unchangedSince(socket, bytesRead + bytesWritten);
}
