/** What is noted of servers at every trace: the last function that each request entered, and each `close()`. */
import { captureSite, type Stack } from '../../core/call-site.js';
import { now } from '../../core/clock.js';
import type { AnyFunction } from '../../core/patch.js';
import { shared } from '../../core/shared.js';
import { activeTraceId } from '../../core/trace-id.js';
import { Returning } from '../stamps.js';
import { latestCallBehind } from './library-calls.js';
import { programFrames } from './origin.js';
import { currentOwner } from './sources.js';

export interface Step {
  handler: unknown;
  /** `handler`, `middleware`, `onRequest hook`. */
  role: string;
  route: string | undefined;
  /** The line that added the function to its router. */
  addedAt: Stack | undefined;
  /** OpenTelemetry's, if that is in use. */
  traceId: string | undefined;
}

export interface Close {
  server: WeakRef<object>;
  stack: Stack;
  /** For a framework, which closes its server some ticks after it is told to: the user's latest call into it. */
  calledAt: Stack | undefined;
  since: number;
  owner: string | undefined;
}

const CLOSE_DEPTH = 20;
const MAX_CLOSES = 100;

/** On Node's request. A collection of requests would cost a service a tenth of its speed, and `privateField` a hundredth. */
class StepStamp extends Returning {
  #step: Step | undefined;

  static get(request: object): Step | undefined {
    return #step in request ? request.#step : undefined;
  }

  static set(request: object, step: Step): void {
    if (#step in request) request.#step = step;
    else if (Object.isExtensible(request)) new StepStamp(request).#step = step;
  }
}

const state = shared('pending-inbound', () => ({
  steps: StepStamp,
  closes: new Set<Close>(),
}));

/** Those that had connections to wait for. Whoever reads them removes the finished ones. */
export const { closes } = state;
const { steps } = state;

/** With no `route`, the request keeps the one that it had. */
export function noteEntered(request: object, handler: unknown, role: string, route?: string, addedAt?: Stack): void {
  route ??= steps.get(request)?.route;
  steps.set(request, { handler, role, route, addedAt, traceId: activeTraceId() });
}

export function lastEntered(request: object): Step | undefined {
  return steps.get(request);
}

/** `server` has stopped listening, and still has connections. `above` is the function that the program called. */
export function noteClose(server: object, above: AnyFunction): void {
  if ([...closes].some((close) => close.server.deref() === server)) return;
  if (closes.size >= MAX_CLOSES) closes.delete(closes.values().next().value!);
  const site = captureSite(CLOSE_DEPTH, above);
  const origin = { stack: programFrames(site), calledAt: latestCallBehind(site), since: now(), owner: currentOwner() };
  closes.add({ server: new WeakRef(server), ...origin });
}
