/** A request waits for one of its agent's sockets, and keeps it until the response has been read to its end. */
import type { Agent, ClientRequest, IncomingMessage, RequestOptions } from 'node:http';
import { now } from '../../core/clock.js';
import type { AnyFunction } from '../../core/patch.js';
import { tracing } from '../../core/tracing.js';
import type { Activity, Claim } from '../../record/claim.js';
import type { Resource } from '../../record/resource.js';
import { tracker } from '../../record/tracker.js';
import type { BuiltinAdapter } from '../adapter.js';
import { basePrototype, type Call, hasMethods, intercept, isFirstPatch, sharedInterceptor } from '../intercept.js';
import { nodeOutlet } from './flow/node-ends.js';
import { notesOf, SITE_DEPTH } from './flow/notes.js';
import { hiddenField } from './internals.js';
import { watchNodeReaders } from './node-streams.js';
import { AWAITING_RESPONSE, bodyActivity } from './response.js';

/** The sockets that one limit applies to. */
interface Sockets {
  agent: Agent;
  limit: 'maxSockets' | 'maxTotalSockets';
}

const MIN_SWEEP = 64;
const pools = new WeakMap<Agent, { byOrigin: Map<string, Sockets>; sweepAt: number }>();
const idleTimerOf = hiddenField<{ _destroyed: boolean } | null>('timeout');

export const http: BuiltinAdapter = {
  builtin: 'http',
  patch: ({ Agent }: typeof import('node:http')) => watchAgents(Agent.prototype),
  track(instance) {
    if (!hasMethods(instance, 'addRequest', 'createSocket', 'removeSocket')) return undefined;
    watchAgents(basePrototype(instance, 'addRequest')!);
    return instance;
  },
};

export const https: BuiltinAdapter = {
  builtin: 'https',
  patch: ({ Agent }: typeof import('node:https')) => watchAgents(Object.getPrototypeOf(Agent.prototype)),
};

function watchAgents(prototype: object): void {
  if (isFirstPatch(prototype)) intercept(prototype, { addRequest });
}

function addRequest(call: Call<Agent>): unknown {
  const agent = call.self;
  const [request, options] = call.args as [ClientRequest, RequestOptions];
  if (agent.maxSockets === Infinity && agent.maxTotalSockets === Infinity && !tracing.all) return call.proceed();
  tracker.watchPromises();
  watchNodeReaders();
  // A signal is taken out of the options before this, but is the only thing that can have added a listener so soon.
  const hasSignal = request.listenerCount('error') > 0;
  const claim = resourceFor(agent, options).ask({
    form: 'callback',
    above: call.entry,
    depth: SITE_DEPTH,
    waitCanEnd: hasSignal,
    holdCanEnd: hasSignal,
  });
  claim.promisedByCaller();
  claim.activity = activityOf.bind(undefined, new WeakRef(request), claim, hasSignal);
  follow(request, claim);
  try {
    return call.quietly();
  } catch (error) {
    claim.ended();
    throw error;
  }
}

function resourceFor(agent: Agent, { host, port, socketPath, localAddress }: RequestOptions): Resource {
  let pool = pools.get(agent);
  if (!pool) pools.set(agent, (pool = { byOrigin: new Map(), sweepAt: MIN_SWEEP }));
  const limit = agent.maxTotalSockets <= agent.maxSockets ? 'maxTotalSockets' : 'maxSockets';
  const key = limit === 'maxSockets' ? `${host}:${port}:${socketPath}:${localAddress}` : '';
  let sockets = pool.byOrigin.get(key);
  if (!sockets) {
    if (pool.byOrigin.size >= pool.sweepAt) {
      for (const [origin, other] of pool.byOrigin) if (isIdle(other)) pool.byOrigin.delete(origin);
      pool.sweepAt = Math.max(MIN_SWEEP, pool.byOrigin.size * 2);
    }
    pool.byOrigin.set(key, (sockets = { agent, limit }));
  }
  const name = tracker.nameOf(agent) ?? (key && !socketPath ? `${host}:${port}` : undefined);
  return tracker.resourceOf(sockets, { kind: 'agent', library: 'node:http', name, capacity: capacityOf });
}

function capacityOf({ agent, limit }: Sockets): number {
  return agent[limit];
}

function isIdle(sockets: Sockets): boolean {
  const resource = tracker.existingResource(sockets);
  return !resource || resource.waiting.size + resource.holding.size === 0;
}

/** A `response` listener of ours would keep Node from discarding a response that has none, so `emit` is wrapped. */
const follow = sharedInterceptor<ClientRequest, Claim>({
  emit(call, claim) {
    const [event, response] = call.args as [string, IncomingMessage];
    if (event === 'socket') claim.granted();
    else if (event === 'close') claim.ended();
    if (event !== 'response') return call.proceed();
    claim.since = now();
    Object.assign(notesOf(response), { site: claim.site, name: 'response' });
    return claim.run(call.proceed as AnyFunction, call, [], new WeakRef(response));
  },
  destroy(call, claim) {
    // A queued request that is destroyed says nothing until its turn comes.
    if (claim.state === 'waiting') claim.ended();
    return call.proceed();
  },
});

function activityOf(requestRef: WeakRef<ClientRequest>, claim: Claim, hasSignal: boolean): Activity {
  const request = requestRef.deref() as (ClientRequest & { res: IncomingMessage | null }) | undefined;
  const socket = request?.socket;
  if (!socket) return AWAITING_RESPONSE;
  claim.holdCanEnd = hasSignal || (request.listenerCount('timeout') > 0 && idleTimerOf(socket)?._destroyed === false);
  if (request.res) return bodyActivity(nodeOutlet(request.res), socket.bytesRead);
  return { ...AWAITING_RESPONSE, progress: socket.bytesWritten - socket.writableLength };
}
