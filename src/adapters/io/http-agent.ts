/** A request waits for one of its agent's sockets, and keeps it until the response has been read to its end. */
import type { Agent, ClientRequest, IncomingMessage, RequestOptions } from 'node:http';
import type { Socket } from 'node:net';
import type { CallSite } from '../../core/call-site.js';
import { hiddenField } from '../../core/hidden-fields.js';
import { tracing } from '../../core/tracing.js';
import {
  type Activity,
  arePromisesWatched,
  type Call,
  intercept,
  nameOf,
  resourceOf,
  type TrackedClaim,
  type TrackedResource,
  trackResource,
  watchWhileQuiet,
} from '../../record/index.js';
import type { BuiltinAdapter } from '../adapter.js';
import { interceptOnce, isFirstPatch, trackClass } from '../intercept.js';
import { interceptOwn } from './calls.js';
import { AWAITING_RESPONSE, followBody, RECEIVING_BODY } from './response.js';

type Request = ClientRequest & { res?: IncomingMessage };

/** The sockets that one limit applies to. */
interface Sockets {
  agent: Agent;
  limit: 'maxSockets' | 'maxTotalSockets';
}

const MIN_SWEEP = 64;
const IDLE_SOCKET = 'An idle keep-alive socket counts against maxTotalSockets until one side closes it.';

const pools = new WeakMap<Agent, { byOrigin: Map<string, Sockets>; sweepAt: number }>();
/** Under `maxTotalSockets`: the request that last had each socket, and the socket's own hold while it is idle. */
const lastUses = new WeakMap<Socket, { resource: TrackedResource; site: CallSite | undefined; idle?: TrackedClaim }>();
const idleTimerOf = hiddenField<{ _destroyed: boolean } | null>('timeout');

export const http: BuiltinAdapter = {
  builtin: 'http',
  patch: ({ Agent }: typeof import('node:http')) => watchAgents(Agent.prototype),
  track: trackClass(watchAgents, 'addRequest', 'createSocket', 'removeSocket'),
};

export const https: BuiltinAdapter = {
  builtin: 'https',
  patch: ({ Agent }: typeof import('node:https')) => watchAgents(Object.getPrototypeOf(Agent.prototype)),
};

function watchAgents(prototype: object): void {
  interceptOnce(prototype, { addRequest });
}

function addRequest(call: Call<Agent>): void {
  const agent = call.self;
  if (agent.maxSockets === Infinity && agent.maxTotalSockets === Infinity && !tracing.all) return;
  const [request, options] = call.args as [ClientRequest, RequestOptions];
  watchWhileQuiet();
  // A signal is taken out of the options before this, but is the only thing that can have added a listener so soon.
  const hasSignal = request.listenerCount('error') > 0;
  const isTotal = agent.maxTotalSockets <= agent.maxSockets;
  const resource = resourceFor(agent, options, isTotal ? 'maxTotalSockets' : 'maxSockets');
  const claim = call.ask(resource, { form: 'callback', waitCanEnd: hasSignal, holdCanEnd: hasSignal });
  claim.promisedByCaller();
  claim.describe(request, hasSignal ? activityWithSignal : activityOf);
  const hasTotal = isTotal && agent.maxTotalSockets < Infinity;
  if (hasTotal && isFirstPatch(agent)) intercept(agent, { keepSocketAlive, removeSocket });
  follow(request, claim, hasTotal ? resource : undefined);
  call.asLibrary();
}

function resourceFor(agent: Agent, options: RequestOptions, limit: Sockets['limit']): TrackedResource {
  const { host, port, socketPath, localAddress } = options;
  let pool = pools.get(agent);
  if (!pool) pools.set(agent, (pool = { byOrigin: new Map(), sweepAt: MIN_SWEEP }));
  const key = limit === 'maxSockets' ? `${host}:${port}:${socketPath}:${localAddress}` : '';
  let sockets = pool.byOrigin.get(key);
  if (sockets) return resourceOf(sockets)!;

  if (pool.byOrigin.size >= pool.sweepAt) {
    for (const [origin, other] of pool.byOrigin) if (isUnused(resourceOf(other)!)) pool.byOrigin.delete(origin);
    pool.sweepAt = Math.max(MIN_SWEEP, pool.byOrigin.size * 2);
  }
  pool.byOrigin.set(key, (sockets = { agent, limit }));
  const name = nameOf(agent) ?? (key && !socketPath ? `${host}:${port}` : undefined);
  return trackResource(sockets, { kind: 'agent', library: 'node:http', name, capacity: capacityOf });
}

function capacityOf({ agent, limit }: Sockets): number {
  return agent[limit];
}

function isUnused({ waiters, holders }: TrackedResource): boolean {
  return waiters.size + holders.size === 0;
}

/** A `response` listener of ours would keep Node from discarding a response that has none, so `emit` is wrapped. */
function follow(request: ClientRequest, claim: TrackedClaim, total: TrackedResource | undefined): void {
  interceptOwn(request, 'emit', (call) => {
    const [event, subject] = call.args;
    if (event === 'close') claim.ended();
    else if (event === 'socket') {
      if (total) lastUses.get(subject)?.idle?.ended();
      if (total) lastUses.set(subject, { resource: total, site: claim.site });
      claim.granted();
    } else if (event === 'response') {
      claim.progressed();
      followBody(subject, claim.site);
      if (arePromisesWatched()) call.asHolder(claim, subject);
    }
  });
  // A queued request that is destroyed says nothing until its turn comes.
  interceptOwn(request, 'destroy', () => void (claim.state === 'waiting' && claim.ended()));
}

function activityWithSignal(request: Request | undefined): Activity {
  return { ...activityOf(request), canEnd: Boolean(request?.socket) };
}

function activityOf(request: Request | undefined): Activity {
  const socket = request?.socket;
  if (!socket) return { busy: AWAITING_RESPONSE };
  const canEnd = request.listenerCount('timeout') > 0 && hasIdleTimer(socket);
  if (request.res) return { busy: RECEIVING_BODY, progress: socket.bytesRead, stream: request.res, canEnd };
  return { busy: AWAITING_RESPONSE, progress: socket.bytesWritten - socket.writableLength, canEnd };
}

function hasIdleTimer(socket: Socket | undefined): boolean {
  return socket !== undefined && idleTimerOf(socket)?._destroyed === false;
}

/** Node does not close an idle socket to make room for a request to another origin. */
function keepSocketAlive({ args: [socket] }: Call<Agent>): void {
  const use = lastUses.get(socket);
  if (!use) return;
  use.idle?.ended();
  use.idle = use.resource.ask({ form: 'library', site: use.site });
  use.idle.granted();
  use.idle.describe(socket as Socket, describeIdle);
}

function describeIdle(socket: Socket | undefined): Activity {
  return { busy: IDLE_SOCKET, canEnd: hasIdleTimer(socket) };
}

function removeSocket({ args: [socket] }: Call<Agent>): void {
  if (!socket.writable) lastUses.get(socket)?.idle?.ended();
}
