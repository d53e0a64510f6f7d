/** What keeps the event loop alive. */
import { basename } from 'node:path';
import type { HandleFact } from '../snapshot/facts.js';
import { activeHandles, isStreamSocket } from './active.js';
import { Locator } from './functions.js';
import { withSharedMirror } from './mirror.js';
import { activeOperations, isOperation, operationFact } from './operations.js';
import { classNameOf, isKindOf, itemsOf, listenersOf, peek, peekNumber, peekString, peekSymbol } from './peek.js';
import { addressOf, endpointOf, handleOf, isActive, socketFact } from './sockets.js';
import { isRefed, pendingTimers, timerFact } from './timers.js';
import type { NativeHandle } from './view.js';

/** Hears of each fact with the live object behind it, and may add to the fact. */
export type Annotate<Fact> = (subject: object, fact: Fact) => void;

/** The events whose listeners say best where a handle is used. */
const TELLING_EVENTS = [
  'request',
  'stream',
  'secureConnection',
  'connection',
  'change',
  'message',
  'data',
  'exit',
  'close',
];

/** One fact for each. Node does not list workers, so they are only seen among `known`. */
export function inspectHandles(annotate?: Annotate<HandleFact>, known: readonly object[] = []): HandleFact[] {
  const [locator, children] = [new Locator(), known.filter(isChild)];
  return withSharedMirror(() =>
    keepersOfTheLoop(known).map((subject) => {
      const fact = pipeFactOf(subject, children) ??
        handleFactOf(subject, locator) ?? { kind: 'other', stack: [], name: classNameOf(subject) };
      annotate?.(subject, fact);
      return fact;
    }),
  );
}

export function keepersOfTheLoop(known: readonly object[] = []): object[] {
  // Node goes on listing a handle until it has finished closing.
  const handles = activeHandles(known).filter((handle) => peek(handle, '_handle') !== null);
  const pipesOfChildren = new Set(handles.flatMap((handle) => itemsOf(peek(handle, 'stdio'))));
  const workers = known.filter(isRunningWorker);
  const portsOfWorkers = new Set(
    workers.flatMap((worker) => ['kPort', 'kPublicPort'].map((key) => peekSymbol(worker, key))),
  );
  const open = handles.filter((handle) =>
    isStreamSocket(handle) ? isActive(handle) && !pipesOfChildren.has(handle) : !portsOfWorkers.has(handle),
  );
  return [...pendingTimers().filter(isRefed), ...open, ...workers, ...activeOperations()];
}

/** Describes a timer, socket, server, child, worker, watcher, port or operation, whether or not it keeps the loop alive. */
export function handleFactOf(subject: object, locator = new Locator()): HandleFact | undefined {
  if (peekNumber(subject, '_idleTimeout') !== undefined) return timerFact(subject, locator);
  if (isOperation(subject)) return operationFact(subject, locator);
  if (isStreamSocket(subject) && peek(subject, 'fd') !== 0) return socketFact(subject, locator);
  const fact = particularsOf(subject);
  const listeners = TELLING_EVENTS.flatMap((event) => listenersOf(subject, event));
  return fact && { ...fact, stack: [], callback: locator.locateBest(listeners) };
}

function particularsOf(subject: object): Omit<HandleFact, 'stack'> | undefined {
  if (isStreamSocket(subject)) return { kind: 'stdin' };
  if (isKindOf(subject, 'Server')) return { kind: 'server', address: listeningAddressOf(subject) };
  if (isKindOf(subject, 'ChildProcess')) {
    // Under a shell this is the shell, since the command is an argument.
    return { kind: 'child', name: basename(peekString(subject, 'spawnfile') ?? ''), id: peekNumber(subject, 'pid') };
  }
  if (workerHandleOf(subject)) return { kind: 'worker', id: workerHandleOf(subject)?.threadId };
  if (isKindOf(subject, 'FSWatcher') || isKindOf(subject, 'StatWatcher')) return { kind: 'watcher' };
  if (isKindOf(subject, 'MessagePort')) return { kind: 'port' };
  if (isKindOf(subject, 'Pipe')) return { kind: 'port', name: 'IPC channel' };
  return peekSymbol(subject, 'state symbol') ? { kind: 'udp' } : undefined;
}

/** One of a child's pipes, which has outlived the child or its reference. */
export function pipeOf(child: object, pipe: object): Pick<HandleFact, 'kind' | 'name' | 'stream' | 'isOver'> {
  const stream = ['stdin', 'stdout', 'stderr'].find((name) => peek(child, name) === pipe);
  return { kind: 'pipe', name: particularsOf(child)?.name, stream, isOver: peek(child, '_handle') === null };
}

/** Nothing unless `subject` is a pipe of one of `children`, which Node no longer lists once they have exited. */
export function pipeFactOf(subject: object, children: readonly object[]): HandleFact | undefined {
  const child = children.find((each) => itemsOf(peek(each, 'stdio')).includes(subject));
  return child && { ...pipeOf(child, subject), stack: [] };
}

export function isChild(subject: object): boolean {
  return peekString(subject, 'spawnfile') !== undefined;
}

export function listeningAddressOf(server: object): string | undefined {
  return peekString(server, '_pipeName') ?? addressOf(endpointOf(server, 'getsockname'));
}

/** Not by its class, which may be behind a proxy of ours. It holds for one that has exited too. */
export function isWorker(subject: object): boolean {
  return peekSymbol(subject, 'kPublicPort') !== undefined;
}

function isRunningWorker(subject: object): boolean {
  return workerHandleOf(subject)?.hasRef?.() === true;
}

function workerHandleOf(subject: object): NativeHandle | undefined {
  return peekSymbol(subject, 'kPublicPort') ? handleOf(subject) : undefined;
}
