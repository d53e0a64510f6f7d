/**
 * One small view of a thread's heap, through which everything in this folder reads. It is of this thread's live objects,
 * unless `withView` has put the bytes of some process in their place. Either way it runs none of the program's code.
 */
import type { StackFrame } from '../core/stack.js';
import type { Endpoint } from '../memory/kernel.js';

export type AnyFunction = (...args: never[]) => unknown;

/** Node's own wrapper of a file descriptor or of a worker. */
export interface NativeHandle {
  reading?: boolean;
  bytesRead?: number;
  bytesWritten?: number;
  writeQueueSize?: number;
  threadId?: number;
  getpeername?(out: Endpoint): unknown;
  getsockname?(out: Endpoint): unknown;
  hasRef?(): boolean;
}

/** The getters of Node's own classes that are needed: three of a stream's state, and three of a URL. */
export type NodeGetter = 'flowing' | 'ended' | 'destroyed' | 'hostname' | 'port' | 'protocol';

export interface View {
  /** Whether looking into a closure takes so long that only a sample of them can be. */
  readonly isSlow: boolean;
  /** A proxy is not one, since only its traps could say what it has. */
  isObject(value: unknown): value is object;
  isFunction(value: unknown): value is AnyFunction;
  isArray(value: unknown): boolean;
  isPromise(value: unknown): boolean;
  /** An accessor has no `value`. */
  own(target: object, key: PropertyKey): { value?: unknown } | undefined;
  /** The own value under a symbol with this description. */
  ownSymbol(target: object, description: string): unknown;
  /** The value of a `#private` field. */
  ownPrivate(target: object, name: string): unknown;
  keysOf(target: object): (string | symbol)[];
  prototypeOf(target: object): unknown;
  /** The elements of an array or a Set, or the values of a Map. */
  itemsOf(collection: object): unknown[];
  callGetter(target: object, key: NodeGetter): unknown;

  /** Where a function is defined, unless that is in Node or in us. */
  locationOf(fn: AnyFunction): StackFrame | undefined;
  /** The variables that it can see, but for globals. */
  variablesOf(fn: AnyFunction): { get(name: string): unknown };
  sourceOf(fn: AnyFunction): string;
  /** Whether it is the `resolve` or the `reject` of a promise. */
  isResolver(fn: AnyFunction): boolean;
  /** The source files that the program has loaded, the likeliest to matter first. */
  files(): Iterable<string>;
  textOf(file: string): string;

  process(): object | undefined;
  /** As `process._getActiveHandles` and `process._getActiveRequests` give them. */
  handles(): unknown[];
  requests(): unknown[];
  /** Node keeps a circular list of timers for each delay. */
  timerLists(): object[];
  /** Any function of Node's that can see its queue of immediates. */
  timerCode(): unknown;
  /** When the timers' clock read zero, in milliseconds since the Unix epoch. */
  timerOrigin(): number | undefined;
  nativeOf(handle: object): NativeHandle;
  /** The name by which a socket's peer was asked for, if a report may show it. */
  hostOf(socket: object): string | undefined;
  /** The connections of an HTTP server that have not been upgraded, or those of them that are between requests. */
  connectionsOf(server: object, which: 'all' | 'idle'): unknown[];
}

/** Objects that nothing lists, such as pools, found by a search of the heap. */
export interface Found {
  filter(test: (object: object) => boolean): object[];
}

/** At most `size` of `items`, evenly spread. */
export function sampleOf<T>(items: T[], size: number): T[] {
  if (items.length <= size) return items;
  return Array.from({ length: size }, (_, index) => items[Math.floor((index * items.length) / size)]!);
}
