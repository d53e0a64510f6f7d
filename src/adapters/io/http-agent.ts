/** A request waits for one of its agent's sockets, and keeps it until the response has been read to its end. */
import type { Agent, ClientRequest, IncomingMessage, RequestOptions } from 'node:http';
import type { Socket } from 'node:net';
import type { CallSite } from '../../core/call-site.js';
import { hiddenField } from '../../core/hidden-fields.js';
import { observeMethod } from '../../core/patch.js';
import { tracing } from '../../core/tracing.js';
import {
  type Activity,
  arePromisesWatched,
  bodyBytes,
  type Call,
  intercept,
  nameOf,
  noteLine,
  resourceOf,
  type TrackedClaim,
  type TrackedResource,
  trackResource,
  watchWhileQuiet,
  whileRecordingLines,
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
  origin: Origin;
}

type Origin = Pick<RequestOptions, 'host' | 'port' | 'socketPath' | 'localAddress'>;

const MIN_SWEEP = 64;
const IDLE_SOCKET = 'An idle keep-alive socket counts against maxTotalSockets until one side closes it.';

const pools = new WeakMap<Agent, { byOrigin: Map<string, Sockets>; sweepAt: number; latest?: Sockets }>();
/** Under `maxTotalSockets`: the request that last had each socket, and the socket's own hold while it is idle. */
const lastUses = new WeakMap<Socket, { resource: TrackedResource; site: CallSite | undefined; idle?: TrackedClaim }>();
const idleTimerOf = hiddenField<{ _destroyed: boolean } | null>('timeout');

export const http: BuiltinAdapter = {
  builtin: 'http',
  alsoWhen: ['https'],
  patch({ Agent, IncomingMessage }: typeof import('node:http')) {
    watchAgents(Agent.prototype);
    whileRecordingLines(() => [
      // A socket that is kept alive was opened by an earlier request, at another line.
      observeMethod(Agent.prototype, 'addRequest', { after: (_, [request], __, entry) => noteLine(request, entry) }),
      observeMethod(IncomingMessage.prototype, 'push', {
        after(message, [chunk]) {
          if (message.statusCode && chunk) bodyBytes.set(message, (bodyBytes.get(message) ?? 0) + chunk.length);
        },
      }),
    ]);
  },
  track: trackClass(watchAgents, 'addRequest', 'createSocket', 'removeSocket'),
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
  // Most requests go where the last one went, and are spared the making and hashing of a key.
  if (pool.latest?.limit === limit && isSameOrigin(pool.latest.origin, options)) return resourceOf(pool.latest)!;
  const key = limit === 'maxSockets' ? `${host}:${port}:${socketPath}:${localAddress}` : '';
  pool.latest = pool.byOrigin.get(key);
  if (pool.latest) return resourceOf(pool.latest)!;

  if (pool.byOrigin.size >= pool.sweepAt) {
    for (const [origin, other] of pool.byOrigin) if (isUnused(resourceOf(other)!)) pool.byOrigin.delete(origin);
    pool.sweepAt = Math.max(MIN_SWEEP, pool.byOrigin.size * 2);
  }
  const sockets = (pool.latest = { agent, limit, origin: { host, port, socketPath, localAddress } });
  pool.byOrigin.set(key, sockets);
  const name = nameOf(agent) ?? (key && !socketPath ? `${host}:${port}` : undefined);
  return trackResource(sockets, { kind: 'agent', library: 'node:http', name, capacity: capacityOf });
}

function isSameOrigin(a: Origin, b: Origin): boolean {
  return a.host === b.host && a.port === b.port && a.socketPath === b.socketPath && a.localAddress === b.localAddress;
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
