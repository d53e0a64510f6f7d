/** Puts timers, sockets, servers, children and the like into words. */
import { counted, duration, numeral } from '../../core/quantities.js';
import { isLibraryFile, packageNameOf, type Stack } from '../../core/stack.js';
import type { Exchange, HandleFact, SocketFact } from '../../snapshot/facts.js';
import { folded, hasUserFrame, linesKey } from '../lines.js';
import { countAndAge, type Draft, RANK } from '../pending-entry.js';

const THREAD_POOL =
  "Look for a named pipe, a network mount or a resolver that does not answer. A few such calls fill Node's thread pool, and all others then wait.";
const HOW_TO_LET_GO: Record<HandleFact['kind'], string | undefined> = {
  timer: 'To let the process exit, call clearTimeout(timer) when the work is done, or timer.unref().',
  interval: 'To let the process exit, call clearInterval(timer) when the work is done, or timer.unref().',
  immediate: 'Something keeps calling setImmediate. Check that its loop can end.',
  pipe: "To let the process exit, unref() or destroy the child's pipes too, or spawn it with stdio: 'ignore'.",
  socket: 'To let the process exit, call end() or destroy() on the socket, or close the client that owns it.',
  server: 'To let the process exit, call server.close() on every path, or server.unref().',
  child: 'To let the process exit, end the child with kill() or disconnect(), or unref() it and its pipes.',
  worker: 'To let the process exit, call worker.terminate() or worker.unref().',
  watcher: 'To let the process exit, call watcher.close() or fs.unwatchFile(), or pass { persistent: false }.',
  port: 'To let the process exit, call port.close() or port.unref().',
  stdin: 'To let the process exit, close the readline interface, or call process.stdin.pause().',
  udp: 'To let the process exit, call socket.close() or socket.unref().',
  file: THREAD_POOL,
  lookup: THREAD_POOL,
  other: undefined,
};
const INHERITED =
  "A process that the child started has inherited its output. Wait for 'exit' and destroy the pipes, or redirect that process's output.";
const SILENT_PEER = 'Give the call a deadline that covers the body too, such as { signal: AbortSignal.timeout(ms) }.';
export const OPEN_STDIN =
  "If it reads its input to the end, call child.stdin.end(), or spawn it with stdio: ['ignore', 'pipe', 'pipe'].";
const PHASES: Record<Exchange['phase'], string> = {
  sending: 'the request has not been sent in full: it may lack its end()',
  'awaiting-headers': 'no response has begun',
  'reading-body': 'the response has begun',
  unread: 'the whole response has arrived, and has not been read',
};

/** `isAlone` if nothing is being waited for, so that the question is why the process has not exited. */
export function handleDraft(handle: HandleFact, isAlone: boolean, takenAt: number): Draft {
  const { stack, callback, calledAt, owner } = handle;
  const isRecorded = hasUserFrame(stack) || !callback || (stack.length > 0 && !hasUserFrame([callback]));
  const lines = isRecorded ? stack : [callback];
  const isLibrarys = lines.length > 0 && !hasUserFrame(lines);
  const afterCall = isLibrarys ? calledAt : undefined;
  const caption = !isRecorded ? 'callback at' : handle.socket?.exchange ? 'sent at' : 'made at';
  return {
    type: 'handle',
    label: handleLabel(handle) + inPackages(lines),
    ...countAndAge(handle, takenAt),
    stack: folded(afterCall ?? lines),
    caption: afterCall ? 'after a call at' : caption,
    notes: [...handleNotes(handle, takenAt), owner && `started by "${owner}"`],
    hint:
      isAlone || handle.socket?.exchange || handle.isOver
        ? (hintInLibrary(handle, lines) ?? handleHint(handle))
        : undefined,
    rank: rankOf(handle, isLibrarys),
    child: childOf(handle),
  };
}

/** A library does not hand these to its caller, who so cannot close them. */
function hintInLibrary({ kind, name }: HandleFact, [maker]: Stack): string | undefined {
  const library = maker && packageNameOf(maker.file);
  if (!library || name || !['timer', 'interval', 'watcher', 'port', 'worker'].includes(kind)) return undefined;
  return `To let the process exit, close or stop what you made with ${library}. If that has been done, the library has leaked it.`;
}

/** The package that made something, and those between it and the user's call: `, in chokidar, under vite`. */
export function inPackages(stack: Stack): string {
  const users = stack.findIndex(({ file }) => !isLibraryFile(file));
  const inside = stack.slice(0, users < 0 ? undefined : users);
  const [maker, ...above] = new Set(inside.map(({ file }) => packageNameOf(file)));
  return (maker ? `, in ${maker}` : '') + (above.length > 0 ? `, under ${above.slice(-2).join(' and ')}` : '');
}

export function childOf({ kind, id }: HandleFact): number | undefined {
  return kind === 'child' ? id : undefined;
}

/** Equal for a handle and for its copy under a wait. Unless it is `byUid`, it is for all that were made alike too. */
export function handleKey(handle: HandleFact, byUid: boolean): string {
  return `${handleLabel(handle)}\0${(byUid && handle.uid) || linesKey(handle.stack)}`;
}

export function handleLabel({ kind, name, address, timeoutMs, socket, stream }: HandleFact): string {
  const delay = timeoutMs === undefined ? '' : ` of ${duration(timeoutMs)}`;
  const named = name ? `, "${name}"` : '';
  const to = address ? ` to ${address}` : '';
  switch (kind) {
    case 'timer':
      return `a timer${delay}`;
    case 'interval':
      return `an interval${delay}`;
    case 'immediate':
      return 'an immediate';
    case 'pipe':
      return `${stream ? `the ${stream}` : 'a pipe'} of a child process${named}`;
    case 'socket':
      if (socket?.exchange) return `an HTTP ${socket.exchange.method}${to}`;
      if (socket?.state === 'inbound')
        return `a connection${shownClient(address) ? ` from ${shownClient(address)}` : ''}`;
      return `a ${socket?.state === 'pooled' ? 'pooled ' : ''}socket${to}`;
    case 'server':
      return `a server${address ? ` listening on ${address}` : ''}`;
    case 'child':
      return `a child process${named}`;
    case 'worker':
      return 'a worker thread';
    case 'watcher':
      return 'a file watcher';
    case 'port':
      return name === 'worker'
        ? "a worker thread's message port"
        : name
          ? `the ${name} to the parent`
          : 'a message port';
    case 'stdin':
      return 'standard input';
    case 'udp':
      return `a UDP socket${address ? ` on ${address}` : ''}`;
    case 'file':
      return 'a file operation';
    case 'lookup':
      return 'a DNS look-up';
    default:
      return `a handle${named}`;
  }
}

/** A client's address is a user's data, unless it is this machine's. Its port would keep equal connections apart. */
export function shownClient(address = ''): string | undefined {
  return /^\[?((?:::ffff:)?127\.[\d.]+|::1)\]?(?::\d+)?$/.exec(address)?.[1];
}

export function handleNotes(handle: HandleFact, takenAt: number): (string | false | undefined)[] {
  const { kind, id, repeats, socket, timeoutMs } = handle;
  if (kind === 'pipe') return [handle.isOver && 'the child has exited'];
  if (kind === 'child')
    return [id !== undefined && `its pid is ${id}`, handle.hasOpenStdin && 'its standard input is still open'];
  if (kind === 'watcher') return [handle.address && `it watches ${handle.address}`];
  if (handle.isUnrefed) return ["it is unref'd, so the process does not wait for it"];
  if (!socket) return [repeats !== undefined && repeats > 1 && `this line has polled ${numeral(repeats)} times`];
  const { state, exchange, activeAt, bytesRead, bytesWritten, isPaused, isBackedUp } = socket;
  if (state === 'pooled') return [];
  return [
    state === 'connecting' ? 'still connecting' : exchange && !isSendingInVain(socket) && progressOf(exchange),
    isBackedUp && state !== 'connecting' && 'the peer has yet to read what was sent',
    !exchange && state !== 'connecting' && `${counted(bytesWritten, 'byte')} sent and ${numeral(bytesRead)} received`,
    activeAt !== undefined && takenAt > activeAt && `silent for ${duration(takenAt - activeAt)}`,
    isPaused && 'nobody is reading it',
    state !== 'inbound' && timeoutNote(timeoutMs, takenAt - (activeAt ?? takenAt)),
  ];
}

export function handleHint({ kind, socket, name, isOver }: HandleFact): string | undefined {
  if (kind === 'pipe' && isOver) return INHERITED;
  if (kind === 'port' && name === 'worker')
    return "A 'message' listener undoes unref(), so call worker.unref() after adding it.";
  if (kind === 'port' && name) return 'To let the process exit, call process.disconnect().';
  if (socket?.exchange?.phase === 'sending' && socket.state !== 'connecting' && !socket.isBackedUp) {
    return 'Call end() on the request, or end the stream that is its body.';
  }
  if (socket?.exchange && (socket.isPaused || socket.exchange.phase === 'unread'))
    return 'Read the response to its end, or call resume() or destroy() on it.';
  return socket?.exchange ? SILENT_PEER : HOW_TO_LET_GO[kind];
}

/** Then a missing `end()` is not why the request is unfinished. */
function isSendingInVain({ exchange, isBackedUp }: SocketFact): boolean {
  return exchange?.phase === 'sending' && isBackedUp === true;
}

function progressOf({ phase, bytesReceived, bytesAnnounced }: Exchange): string {
  if (phase !== 'reading-body' || bytesReceived === undefined) return PHASES[phase];
  return bytesAnnounced === undefined
    ? `${counted(bytesReceived, 'byte')} of the response received, with no length announced`
    : `${numeral(bytesReceived)} of ${counted(bytesAnnounced, 'byte')} received`;
}

function timeoutNote(timeoutMs: number | undefined, silentMs: number): string | undefined {
  if (timeoutMs === undefined) return undefined;
  if (timeoutMs === 0) return 'no time-out is set on the socket';
  const timeout = `its idle time-out of ${duration(timeoutMs)}`;
  return silentMs > timeoutMs ? `${timeout} has passed, which closes nothing by itself` : `${timeout} is set`;
}

function rankOf({ kind, socket, calledAt }: HandleFact, isLibrarys: boolean): number {
  if (socket?.exchange || socket?.state === 'connecting') return RANK.peer;
  if (socket?.state === 'pooled' || socket?.state === 'inbound' || (isLibrarys && !calledAt)) return RANK.library;
  // A library's timers come and go with its connections.
  return kind === 'server' || (isLibrarys && (kind === 'timer' || kind === 'interval')) ? RANK.idle : RANK.handle;
}
