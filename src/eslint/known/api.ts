// Every name of our own API that the rules know. A test checks them against the package.
import { pathIn, typeOf, type Value } from '../analysis/values.js';
import type { Operation, ResourceType } from './resource-type.js';

export const OUR_MODULE = 'futurelock';

export const API = {
  pin: 'pin',
  pinType: 'Pin',
  spawn: 'spawn',
  select: 'select',
  timeout: 'timeout',
  wait: 'wait',
  scope: 'scope',
  toPromise: 'toPromise',
  withGuard: 'withGuard',
  /** Each runs the generator function that it is given as a future. */
  runners: ['run', 'spawn', 'pin', 'scope', 'toPromise'],
  promises: ['run', 'toPromise', 'withGuard'],
  /** Polls its stream only between calls of its callback. */
  forEach: 'forEachThenTry',
  /** Each polls a list of futures, or a stream, to its end. */
  joins: ['join', 'tryJoin', 'joinThenTry', 'collectThenTry'],
  /** The join that an error ends early. */
  tryJoin: 'tryJoin',
  /** Each makes a stream whose futures are polled only by `next()`. */
  streams: ['unordered', 'ordered', 'buffered'],
  /** Futures that hold nothing and cannot fail. */
  timers: ['sleep', 'yieldNow'],
  otherFutures: ['aborted', 'leaf', 'forEachConcurrentThenTry', 'reserveWrite', 'writeAll'],
};

export const MEMBERS = {
  drop: ['drop', 'Symbol.dispose'],
  next: 'next',
  push: 'push',
  size: 'size',
  state: 'state',
  name: 'name',
  promise: 'promise',
  defer: 'defer',
};

/** What the `state` of a pin can be, by what the analysis knows of it. */
export const PIN_STATES = { fresh: ['unstarted'], active: ['waiting', 'woken'], over: ['finished', 'dropped'] };

export const TIMEOUT_CODE = 'ERR_FUTURELOCK_TIMEOUT';

/** The methods that return a future, by the class, factory or type that an object comes from. */
export const FUTURE_METHODS: Readonly<Record<string, readonly string[]>> = {
  Mutex: ['lock'],
  RobustMutex: ['lock', 'recover'],
  RwLock: ['read', 'write'],
  Semaphore: ['acquire'],
  Notify: ['notified'],
  TaskSet: ['next'],
  interval: ['tick'],
  fromAsyncIterable: ['next'],
  ...Object.fromEntries([...API.streams, 'FutureStream', 'Stream'].map((name) => [name, [MEMBERS.next]])),
  Sender: ['send', 'reserve', 'closed'],
  Receiver: ['recv', 'next'],
  UnboundedSender: ['closed'],
  OneshotReceiver: ['recv'],
  WatchReceiver: ['changed', 'waitFor'],
  CancelSender: ['stopped'],
  CancelReceiver: ['recv'],
  Interval: ['tick'],
  'unboundedChannel.sender': ['closed'],
  'channel.sender': ['send', 'reserve', 'closed'],
  'channel.receiver': ['recv', 'next'],
  'unboundedChannel.receiver': ['recv', 'next'],
  'oneshot.receiver': ['recv'],
  'watch.receiver': ['changed', 'waitFor'],
  'cancelChannel.sender': ['stopped'],
  'cancelChannel.receiver': ['recv'],
};

/** The future that loses its message when it is dropped. */
export const LOSSY_SEND = 'send';

const acquire = (extra?: Partial<Operation>): Operation => ({
  role: 'acquire',
  guard: { releasedBy: ['release', 'forget', 'Symbol.dispose'] },
  ...extra,
});

export const OUR_RESOURCES: readonly ResourceType[] = [
  { module: OUR_MODULE, exports: ['Mutex'], noun: 'mutex', capacity: () => 1, methods: { lock: acquire() } },
  {
    module: OUR_MODULE,
    exports: ['RwLock'],
    noun: 'lock',
    capacity: () => 1,
    methods: { read: acquire({ isShared: true }), write: acquire() },
  },
  {
    module: OUR_MODULE,
    exports: ['Semaphore'],
    noun: 'semaphore',
    capacity: (made) => made.number(0),
    methods: { acquire: acquire() },
  },
];

/** Which export of ours a value is. */
export function apiName(value: Value | undefined): string {
  return (value && pathIn(OUR_MODULE, value)) ?? '';
}

/** Which function or class of ours made a value. */
export function madeBy(value: Value): string {
  return apiName(typeOf(value));
}

/** The name of the method of ours that made `value`, if it is a future. */
export function futureMethodOf(value: Value): string | undefined {
  if (value.kind !== 'result' || value.callee.kind !== 'member') return undefined;
  const { object, name } = value.callee;
  const owner = object.kind === 'member' ? `${madeBy(object.object)}.${object.name}` : madeBy(object);
  return Object.hasOwn(FUTURE_METHODS, owner) && FUTURE_METHODS[owner]!.includes(name) ? name : undefined;
}

const FUTURE_MAKERS = [
  API.select,
  API.timeout,
  API.wait,
  API.scope,
  API.forEach,
  ...API.joins,
  ...API.timers,
  ...API.otherFutures,
];

export function isBuiltInFuture(value: Value): boolean {
  return value.kind === 'result' && (FUTURE_MAKERS.includes(madeBy(value)) || futureMethodOf(value) !== undefined);
}
