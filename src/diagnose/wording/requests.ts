/** Puts inbound requests, and the servers that wait for them to end, into words. */
import type { Stack } from '../../core/call-site.js';
import { counted, total } from '../../core/quantities.js';
import { packageNameOf } from '../../core/stack.js';
import type { CloseFact, ConnectionFact, Fact, JobFact, RequestFact } from '../../snapshot/facts.js';
import { groupBy } from '../groups.js';
import { folded, hasUserFrame, linesKey } from '../lines.js';
import { countAndAge, type Draft, RANK } from '../pending-entry.js';
import { nearCause } from './causes.js';
import { shownClient } from './handles.js';

export interface ConnectionGroup {
  /** A phrase for one connection: `has sent only a part of a request`. */
  state: string;
  count: number;
  since: number | undefined;
  /** Its request's handler. */
  stack: Stack;
}

const HOW_TO_END_CONNECTIONS = {
  http: 'call server.closeAllConnections(), and destroy upgraded sockets yourself',
  http2: "destroy each session that the server's 'session' event gave you",
  net: "destroy each socket that the server's 'connection' event gave you",
};
const MAX_CONNECTION_GROUPS = 8;
const BODY_NOTES = {
  incomplete: 'the client has not sent all of its body',
  unread: 'nobody has read its body',
  read: 'its body has been read to the end',
  'backed-up': 'its body is piped to a stream that has stopped taking it',
};
const CONNECTION_STATES: Record<ConnectionFact['state'], string> = {
  request: 'has a request in flight',
  partial: 'has sent only a part of a request',
  idle: 'is idle, and kept alive',
  upgraded: 'has been upgraded, as for a WebSocket',
  open: 'is still open',
};

export function requestLabel({ method, route }: RequestFact): string {
  return `${method} ${route}`;
}

export function jobLabel({ library, queue }: JobFact): string {
  return queue === undefined ? `a task of ${library}` : `a job of queue "${queue}"`;
}

/** A framework's own lines are never where the fault is. */
export function handlerOf({ stack }: Pick<Fact, 'stack'> = { stack: [] }): Stack {
  return hasUserFrame(stack) ? folded(stack) : [];
}

export function connectionsPhrase(count: number, state: string): string {
  return `${counted(count, 'connection')}${count > 1 ? ': each' : ''} ${state}`;
}

export function closeFix({ protocol = 'http' }: CloseFact): string {
  return `close() waits for every connection to end. After a grace period, ${HOW_TO_END_CONNECTIONS[protocol]}.`;
}

export function requestFix({ entered = 'handler', body, near, stack }: RequestFact): string {
  const { hint } = near ? nearCause(near) : {};
  if (hint) return hint;
  if (body === 'incomplete')
    return 'Check that the client, and any proxy, sends all the bytes that it announces, and give requests a time-out.';
  if (body === 'backed-up')
    return 'Read or resume() all that comes out of that stream, such as each file of a multipart parser.';
  if (entered === 'route')
    return 'Its handler has not been called yet. Check that the body arrives, and that nothing has read it before the parser.';
  const library = packageNameOf(stack[0]?.file ?? '');
  if (library) {
    const more =
      body === 'read'
        ? ' No more data will come: check that nothing read the body before it, and that it copes with this input.'
        : '';
    return `${library} has neither answered the request nor passed it on.${more}`;
  }
  const duty = entered === 'handler' ? 'ends the response' : 'ends the response or passes the request on';
  return `Check that every path through this ${entered} ${duty}, and give what it waits for a time-out.`;
}

/** Where it is, if that is inside a library, and what has become of its body. */
export function requestNotes({ body, near, stack }: RequestFact): string[] {
  const library = hasUserFrame(stack) && packageNameOf(stack[0]!.file);
  const notes = [library && `it is inside ${library}`, body && BODY_NOTES[body], near && nearCause(near).note];
  return notes.flatMap((note) => note || []);
}

/** `waitingAt` is the await stack that runs through its handler. */
export function requestDraft(request: RequestFact, waitingAt: Stack | undefined, takenAt: number): Draft {
  const isStreaming = request.state === 'streaming';
  return {
    type: 'request',
    label: requestLabel(request) + (isStreaming ? ', streaming its response' : ''),
    ...countAndAge(request, takenAt),
    stack: handlerOf(request),
    caption: `${request.entered ?? 'handler'} at`,
    notes: isStreaming ? [] : ['no response has begun', ...requestNotes(request)],
    related: waitingAt && [{ caption: 'waiting at', stack: folded(waitingAt) }],
    hint: isStreaming || waitingAt ? undefined : requestFix(request),
    rank: isStreaming ? RANK.idle : RANK.request,
  };
}

export function jobDraft(job: JobFact, waitingAt: Stack | undefined, takenAt: number): Draft {
  return {
    type: 'job',
    label: jobLabel(job),
    ...countAndAge(job, takenAt),
    stack: folded(job.stack),
    caption: job.queue === undefined ? 'sent at' : 'handler at',
    notes: [job.threadId !== undefined && `worker thread ${job.threadId} is running it`],
    related: waitingAt && hasUserFrame(waitingAt) ? [{ caption: 'waiting at', stack: waitingAt }] : [],
    rank: RANK.request,
  };
}

export function closeDraft(close: CloseFact, takenAt: number): Draft {
  return {
    type: 'handle',
    label: `a server${close.address ? ` on ${close.address}` : ''} that is closing`,
    ...countAndAge(close, takenAt),
    stack: folded(close.calledAt ?? close.stack),
    caption: close.calledAt ? 'after a call at' : 'close() at',
    related: groupConnections(close.connections).map(({ state, count, stack }) => ({
      label: connectionsPhrase(count, state),
      caption: 'handler at',
      stack,
    })),
    hint: closeFix(close),
    rank: RANK.blocking,
  };
}

/** The largest groups of equal connections, and one group for all the rest. */
export function groupConnections(connections: readonly ConnectionFact[]): ConnectionGroup[] {
  const described = connections.map((connection): ConnectionGroup => {
    const { request, count = 1 } = connection;
    return { state: stateOf(connection), stack: handlerOf(request), count, since: request?.since };
  });
  const sorted = groupBy(described, ({ state, stack }) => `${state}\0${linesKey(stack)}`)
    .map((equal) => ({ ...equal[0], count: total(equal) }))
    .sort((a, b) => b.count - a.count);
  const rest = total(sorted.splice(MAX_CONNECTION_GROUPS));
  return rest > 0 ? [...sorted, { state: CONNECTION_STATES.open, count: rest, since: undefined, stack: [] }] : sorted;
}

function stateOf({ state, request, address }: ConnectionFact): string {
  const from = shownClient(address) ? ` (from ${shownClient(address)})` : '';
  if (!request) return CONNECTION_STATES[state] + from;
  const what = request.state === 'streaming' ? 'is still streaming the response to' : 'has had no response to';
  return `${what} ${requestLabel(request)}${from}`;
}
