/** What is noted of servers at every trace: the last function that each request entered, and each `close()`. */
import { captureSite, type Stack } from '../core/call-site.js';
import type { AnyFunction } from '../core/patch.js';
import { activeTraceId } from '../core/trace-id.js';
import { originAt } from './origins.js';
import type { Origin } from './records.js';
import { Returning } from './stamps.js';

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

/** The servers that had connections to wait for, each with its call of `close()`. Whoever reads them removes the finished ones. */
export const closes = new Map<WeakRef<object>, Origin>();

/** With no `route`, the request keeps the one that it had. */
export function noteEntered(request: object, handler: unknown, role: string, route?: string, addedAt?: Stack): void {
  route ??= StepStamp.get(request)?.route;
  StepStamp.set(request, { handler, role, route, addedAt, traceId: activeTraceId() });
}

export function lastEntered(request: object): Step | undefined {
  return StepStamp.get(request);
}

/** `server` has stopped listening, and still has connections. `above` is the function that the program called. */
export function noteClose(server: object, above: AnyFunction): void {
  if ([...closes.keys()].some((known) => known.deref() === server)) return;
  if (closes.size >= MAX_CLOSES) closes.delete(closes.keys().next().value!);
  closes.set(new WeakRef(server), originAt(captureSite(CLOSE_DEPTH, above)));
}
