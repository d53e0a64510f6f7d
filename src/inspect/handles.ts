/** What keeps the event loop alive: timers, sockets, servers, children, workers and operations. */
import { basename } from 'node:path';
import type { HandleFact } from '../snapshot/facts.js';
import { Locator, variablesOf } from './functions.js';
import {
  classNameOf,
  isFunction,
  isKindOf,
  isObject,
  itemsOf,
  listenersOf,
  peek,
  peekNumber,
  peekObject,
  peekString,
  peekSymbol,
  view,
} from './peek.js';
import { activeHandles, handleOf, isActive, isStreamSocket, localAddressOf, socketFact } from './sockets.js';
import type { NativeHandle } from './view.js';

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

const MAX_TIMERS = 1_000_000;
const MAX_IMMEDIATES = 10;

/** File operations and DNS look-ups that will call back. One that gave a promise shows as the await of that. */
const OPERATIONS = new Map<string | undefined, HandleFact['kind']>([
  ['FSReqCallback', 'file'],
  ['GetAddrInfoReqWrap', 'lookup'],
]);
/** The oldest come first, and each costs a look into a closure. */
const MAX_OPERATIONS = 50;
const MAX_REQUESTS = 1000;

/** Node does not list workers, so they are only seen among `known`. */
export function keepersOfTheLoop(known: readonly object[]): object[] {
  // Node goes on listing a handle until it has finished closing.
  const handles = activeHandles(known).filter((handle) => peek(handle, '_handle') !== null);
  const pipesOfChildren = new Set(handles.flatMap((handle) => itemsOf(peek(handle, 'stdio'))));
  const workers = known.filter((subject) => workerHandleOf(subject)?.hasRef?.() === true);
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

/** As `handleFactOf`, for what is known to keep the loop alive, and so is listed whatever it is. */
export function keeperFactOf(subject: object, locator: Locator): HandleFact {
  return handleFactOf(subject, locator) ?? { kind: 'other', stack: [], name: classNameOf(subject) };
}

function particularsOf(subject: object): Omit<HandleFact, 'stack'> | undefined {
  if (isStreamSocket(subject)) return { kind: 'stdin' };
  if (isKindOf(subject, 'Server')) return { kind: 'server', address: localAddressOf(subject) };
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

/** The exit code or the signal, if `subject` is a child that has exited. */
export function exitOfChild(subject: object): number | string | undefined {
  return isChild(subject) ? (peekNumber(subject, 'exitCode') ?? peekString(subject, 'signalCode')) : undefined;
}

/** Not by its class, which may be behind a proxy of ours. It holds for one that has exited too. */
export function isWorker(subject: object): boolean {
  return peekSymbol(subject, 'kPublicPort') !== undefined;
}

function workerHandleOf(subject: object): NativeHandle | undefined {
  return peekSymbol(subject, 'kPublicPort') ? handleOf(subject) : undefined;
}

/** Every timer that has yet to fire, whether or not it keeps the process alive. */
export function pendingTimers(maxDelayMs = Infinity): object[] {
  const pending = new Set<object>();
  for (const list of view().timerLists()) {
    if (Number(peekNumber(list, 'msecs')) > maxDelayMs) continue;
    let timer = peekObject(list, '_idlePrev');
    for (
      ;
      timer && timer !== list && !pending.has(timer) && pending.size < MAX_TIMERS;
      timer = peekObject(timer, '_idlePrev')
    ) {
      pending.add(timer);
    }
  }
  return [...pending];
}

export function isRefed(timer: object): boolean {
  return peekSymbol(timer, 'refed') === true;
}

/** The first immediate in Node's queue that is the program's. A loop of them always has one there. */
export function nextImmediate(locator: Locator): HandleFact[] {
  const queue = variablesOf(view().timerCode()).get('immediateQueue');
  let immediate = peekObject(queue, 'head');
  for (let count = 0; immediate && count < MAX_IMMEDIATES; count++, immediate = peekObject(immediate, '_idleNext')) {
    const callback = isRefed(immediate) && locator.locate(peek(immediate, '_onImmediate'));
    if (callback) return [{ kind: 'immediate', stack: [], callback }];
  }
  return [];
}

function timerFact(timer: object, locator: Locator): HandleFact {
  const repeats = Boolean(peek(timer, '_repeat'));
  const start = Number(view().timerOrigin()) + Number(peekNumber(timer, '_idleStart'));
  return {
    kind: repeats ? 'interval' : 'timer',
    stack: [],
    callback: locator.locate(peek(timer, '_onTimeout')),
    timeoutMs: peekNumber(timer, '_idleTimeout'),
    // An interval only knows when it last fired.
    since: repeats || Number.isNaN(start) ? undefined : Math.round(start),
  };
}

export function activeOperations(): object[] {
  return view().requests().slice(0, MAX_REQUESTS).filter(isOperation).slice(0, MAX_OPERATIONS);
}

export function isOperation(subject: unknown): subject is object {
  return isObject(subject) && OPERATIONS.has(classNameOf(subject)) && !isFunction(peek(subject, 'resolve'));
}

function operationFact(operation: object, locator: Locator): HandleFact {
  const done = peek(operation, 'oncomplete');
  // Node keeps the callback on the request, or wraps it in a closure.
  const variables = variablesOf(done);
  const wrapped = ['cb', 'callback'].map((name) => variables.get(name));
  const callbacks = [peek(operation, 'context', 'callback'), peek(operation, 'callback'), done, ...wrapped];
  return { kind: OPERATIONS.get(classNameOf(operation))!, stack: [], callback: locator.locateBest(callbacks) };
}
