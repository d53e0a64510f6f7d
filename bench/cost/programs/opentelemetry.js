// A preload with OpenTelemetry's pg instrumentation alone. Spans are batched as in production, and sent nowhere.
import { PgInstrumentation } from '@opentelemetry/instrumentation-pg';
import { BatchSpanProcessor, InMemorySpanExporter, NodeTracerProvider } from '@opentelemetry/sdk-trace-node';

const exporter = new InMemorySpanExporter();
const provider = new NodeTracerProvider({ spanProcessors: [new BatchSpanProcessor(exporter)] });
provider.register();
new PgInstrumentation().setTracerProvider(provider);

let spans = 0;
process.on('message', () => {
  spans += exporter.getFinishedSpans().length;
  exporter.reset();
});
process.on('exit', () => {
  if (spans === 0) console.error('OpenTelemetry made no spans, so its figure means nothing.');
});
