/**
 * What is waiting in one thread, as plain data that can cross to another thread or process. Facts accuse nobody and
 * hold no payloads. A field is absent where it could not be seen. Times are on the clock of `Facts.takenAt`.
 */
import type { Stack, StackFrame } from '../core/call-site.js';
import type { Failure } from '../core/failure.js';
import type { KernelThread } from '../memory/kernel.js';

export interface Facts {
  /** Milliseconds since the Unix epoch. */
  takenAt: number;
  /** Where the facts of several threads were taken together. */
  thread?: ThreadFact;
  waits?: WaitFact[];
  handles?: HandleFact[];
  requests?: RequestFact[];
  jobs?: JobFact[];
  closes?: CloseFact[];
  queries?: QueryFact[];
  pools?: PoolFact[];
  mishaps?: MishapFact[];
  /** The user's waits in the process's other threads. */
  workers?: Facts[];
  /** Whole sentences: what could not be seen, and what would show it. */
  unseen?: string[];
}

/** A thread of JavaScript, with what the kernel says that it is doing. */
export interface ThreadFact extends Partial<Pick<KernelThread, 'state' | 'call' | 'descriptor'>> {
  /** Node's `threadId`, which is 0 for the main thread. */
  id: number;
  /** It is Node's own, and runs the hooks of `register()`. */
  isLoader?: boolean;
  /** It is asleep in its event loop. */
  isIdle?: boolean;
  /** Its event loop did not turn between two looks, which were this far apart. */
  blockedMs?: number;
  /** Where a blocked thread sleeps, and in which function of Node's. */
  stack?: Stack;
  api?: string;
}

export interface Fact {
  /** Innermost frame first. It may hold libraries' frames, which are folded later, but not Node's or ours. */
  stack: Stack;
  since?: number;
  /** How many equal ones this stands for. One if absent. */
  count?: number;
  /** Who started it, such as a test. */
  owner?: string;
  /** Set by a second look, a moment after the first: it has ended, or made progress. */
  hasMoved?: boolean;
}

/** A chain of functions that await each other. `stack` is its await stack. */
export interface WaitFact extends Fact {
  /** The id of each promise of the chain, from the bottom up, as `ActorNode.id` has it. */
  promises?: string[];
  /** The indexes of the marked objects that are among its promises, or that its functions hold. */
  marks?: number[];
  /** A hash of its functions' variables, which a loop changes as it goes round: in all, and for each of `marks`. */
  state?: number;
  states?: number[];
  /** The ids of the requests, jobs and holds that `marks` stand for. */
  ties?: string[];
  /** What the innermost function awaits. */
  on?: Awaited;
  /** Where each function of `stack` begins, which ties a wait to the request whose handler it runs in. */
  functions?: StackFrame[];
  /** Of a task on the executor: `main > server`. */
  name?: string;
  /** How often one call has come round to the same `await`, if more than once. */
  repeats?: number;
}

export interface Awaited {
  /** `promise` is one that is settled by hand, `native` one that Node or an addon settles, and `cycle` a function of the same chain. */
  kind: 'promise' | 'native' | 'thenable' | 'cycle';
  /** Where it was made. */
  stack: Stack;
  /** The function of Node's that made it: `timers/promises.setTimeout`. */
  api?: string;
  /** The function of the language's that made it: `race`, `waitAsync`. */
  builtin?: string;
  /** For a task on the executor, which waits for no promise: `mutex "settings"`. */
  resource?: string;
  /** The promise was garbage collected, so nothing can settle it. */
  isCollected?: boolean;
  /** Memory shows that nothing holds its resolver but the functions that await it. */
  isDropped?: boolean;
  holder?: ResolverHolder;
  /** What was started or listened to while it was being made. */
  events?: EventFact[];
  handles?: HandleFact[];
  /** The pool in whose queue it stands. */
  pool?: PoolFact;
  near?: NearFact;
  /** For an `import()`: the files from that module, through static imports, to one that is at a top-level await. */
  imports?: string[];
}

/** The state of the emitter that is listened to, or of a stream that it has or is piped with. */
export interface NearFact {
  /** `writing` has data that it has not called back for. */
  state: 'failed' | 'destroyed' | 'full' | 'paused' | 'closed' | 'writing';
  isStream: boolean;
  /** Its class, and where that is defined. */
  name?: string;
  at?: StackFrame;
  error?: Failure;
}

/** A worker that has ended, a peer that cannot be reached, a full stream, or a handle that was unref'd. `stack` made it, and `since` is the last time. */
export interface MishapFact extends Fact {
  kind: 'worker' | 'connection' | 'stream' | 'unrefed';
  error?: Failure;
  exit?: number;
  /** The line that threw, or that called `process.exit()`. */
  endedAt?: Stack;
  address?: string;
  handle?: HandleFact;
  near?: NearFact;
}

/** What keeps the function that would resolve a promise, where that is no timer, listener or pool. */
export interface ResolverHolder {
  /** `function` is one that is suspended, and `then` a callback of another promise. */
  kind: 'field' | 'variable' | 'function' | 'then';
  name?: string;
  /** The class that has the field. */
  owner?: string;
  /** It is in a list or a table that the field or the variable holds. */
  isEntry?: boolean;
  /** The class, a function that uses the variable, or the line at which the function is suspended. */
  at?: StackFrame;
  /** The function that is kept, if that is not the resolver but one that calls it. */
  callback?: StackFrame;
}

/** A pool, a queue or a lock that was recognised on the heap, and not recorded. */
export interface PoolFact {
  /** With its library: `pg pool`, `async-mutex lock`. */
  name: string;
  /** Absent where the library does not keep them. */
  inUse?: number;
  capacity?: number;
  waiting: number;
}

export interface EventFact {
  name: string;
  /** The emitter's class. */
  emitter?: string;
  /** What has become of the listener or of the emitter. */
  state?: 'removed' | 'collected' | 'exited' | 'closed' | 'ended';
  /** With `exited`: the exit code or the signal. */
  exit?: number | string;
  /** The emitter is a stream that is not flowing, with data in its buffer. */
  hasUnreadData?: boolean;
}

/** Something that keeps the event loop alive. `stack` is the line that made it. */
export interface HandleFact extends Fact {
  kind:
    | 'timer'
    | 'interval'
    | 'immediate'
    | 'pipe'
    | 'socket'
    | 'server'
    | 'child'
    | 'worker'
    | 'watcher'
    | 'port'
    | 'stdin'
    | 'udp'
    | 'file'
    | 'lookup'
    | 'other';
  /** The same in every look. */
  uid?: string;
  /** Where its callback or its listener is defined, for when the line that made it was not recorded. */
  callback?: StackFrame;
  /** A child's program without its arguments, the class of an `other`, or whose a `port` is. */
  name?: string;
  /** `host:port` or a path: a socket's peer, where a server listens, or what a watcher watches. */
  address?: string;
  /** A child's pid, or a worker's thread id. */
  id?: number;
  /** A timer's delay, or a socket's idle time-out, which is 0 if it has none. */
  timeoutMs?: number;
  /** How often a timer has been set again from its own callback. */
  repeats?: number;
  /** If `stack` is all inside libraries: the user's latest call into one of them before it was made. */
  calledAt?: Stack;
  /** A child that reads its standard input to the end cannot finish. */
  hasOpenStdin?: boolean;
  /** Inside `Awaited`: it has fired, been cleared, closed or exited. For a `pipe`: its child has exited. */
  isOver?: boolean;
  /** For a `pipe`: which of its child's it is. */
  stream?: string;
  /** For a timer inside `Awaited`. */
  isUnrefed?: boolean;
  socket?: SocketFact;
}

export interface SocketFact {
  /** `inbound` was accepted by a server of this process, and `pooled` is kept for a later request. */
  state: 'connecting' | 'open' | 'inbound' | 'pooled';
  bytesRead: number;
  bytesWritten: number;
  /** When a byte was last seen to move. */
  activeAt?: number;
  /** It is not being read, so the peer may have sent more. */
  isPaused?: boolean;
  /** The system takes no more of what was written, so the peer is not reading. */
  isBackedUp?: boolean;
  /** The outbound HTTP request that it carries. */
  exchange?: Exchange;
}

export interface Exchange {
  method: string;
  /** An `unread` response has arrived in full, and keeps its socket until it has been read. */
  phase: 'sending' | 'awaiting-headers' | 'reading-body' | 'unread';
  /** Of the response's body. */
  bytesReceived?: number;
  bytesAnnounced?: number;
}

/** An inbound request whose response has not ended. `stack` is where the last handler that it entered is defined. */
export interface RequestFact extends Fact {
  /** The same for all that have one route and one handler. */
  id?: string;
  /** Whether memory has been read for its awaits, or is about to be. */
  read?: 'done' | 'soon';
  /** Its client has gone. */
  isAbandoned?: boolean;
  /** If this process sent it: the port that it came in at. */
  ownPort?: number;
  method: string;
  /** The router's pattern, or else the first segment of the path: `/prices/:id`, `/prices`. */
  route: string;
  /** Only one that is `unanswered` can be stuck. */
  state: 'unanswered' | 'streaming';
  /** What `stack` is: `handler` if absent, `middleware`, `preHandler hook`. */
  entered?: string;
  /** The client has yet to send all of its body, nobody reads it, or the stream that it is piped to takes no more. `read` is only said inside a library. */
  body?: 'incomplete' | 'unread' | 'backed-up' | 'read';
  /** Of what its body is piped to. */
  near?: NearFact;
  /** From a W3C `traceparent`. */
  traceId?: string;
}

/** A job that a queue's worker or a pool's thread is running. `stack` is its function, or the line that sent it to the thread. */
export interface JobFact extends Fact {
  id: string;
  library: string;
  queue?: string;
  threadId?: number;
  /** What it has reported. */
  progress?: number;
  /** For how long reads of memory have found it at one await. */
  stillMs?: number;
  /** Its promise was garbage collected, so nothing can settle it. */
  isCollected?: boolean;
}

/** A server whose `close()` is waiting. `stack` is the line that called it, or else where its callback is defined. */
export interface CloseFact extends Fact {
  address?: string;
  /** It decides how connections can be ended. `http` if absent. */
  protocol?: 'http' | 'http2' | 'net';
  /** If a library called `close()`: the user's latest call into it. */
  calledAt?: Stack;
  connections: ConnectionFact[];
}

export interface ConnectionFact {
  /** `partial` has sent only a part of a request, and `open` is not HTTP. */
  state: 'request' | 'partial' | 'idle' | 'upgraded' | 'open';
  /** The peer's host. */
  address?: string;
  request?: RequestFact;
  count?: number;
}

/** A query or a command in flight. `stack` is the line that sent it. */
export interface QueryFact extends Fact {
  /** `pg`, `ioredis`. */
  library: string;
  /** A noun, `query` if absent: `command`, `transaction`. */
  noun?: string;
  /** The server's `host:port`. */
  address?: string;
  /** Short phrases: `the server says that it waits for a row lock`. */
  notes?: string[];
  /** It blocks by design, as a queue's consumer does. */
  isIdle?: boolean;
}
