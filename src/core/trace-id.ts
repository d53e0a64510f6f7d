/** Reads OpenTelemetry's active span through the global that its API keeps, so that nothing of it is imported. */

interface Api {
  context?: { active(): { getValue(key: symbol): { spanContext(): { traceId: unknown } } | undefined } };
}

const API = Symbol.for('opentelemetry.js.api.1');
const SPAN = Symbol.for('OpenTelemetry Context Key SPAN');
/** What a span has when no tracer is set up. */
const NO_TRACE = '0'.repeat(32);

/** Of the code that is running. Undefined when OpenTelemetry is not in use. */
export function activeTraceId(): string | undefined {
  const context = (globalThis as { [API]?: Api })[API]?.context;
  if (!context) return undefined;
  try {
    const traceId = context.active().getValue(SPAN)?.spanContext().traceId;
    return typeof traceId === 'string' && traceId !== NO_TRACE ? traceId : undefined;
  } catch {
    return undefined;
  }
}
