import fc from 'fast-check';
import { testUnchanged } from '../../support/unchanged.js';
import { UNDICI } from './undici-versions.js';

const pick = (...choices) => fc.noBias(fc.constantFrom(...choices));

const requests = (...styles) =>
  fc.record({
    limit: pick(1, 1, 2),
    keepAlive: fc.boolean(),
    requests: fc.array(
      fc.record({
        style: pick(...styles),
        path: pick('/small', '/large', '/large', '/moved', '/dropped', '/cut-short'),
        use: pick('read', 'read', 'iterate', 'leave-early', 'discard', 'throw'),
        abort: pick('never', 'never', 'never', 'before', 'queued', 'responded'),
      }),
      { minLength: 2, maxLength: 4 },
    ),
  });

const chain = (stages, consumers) =>
  fc.record({
    source: pick('chunks', 'chunks', 'failing', 'response'),
    stages: fc.array(pick(...stages), { maxLength: 3 }),
    consumer: pick(...consumers),
    late: fc.boolean(),
  });

const CONSUMERS = ['pipeline', 'callback', 'iterate', 'leave-early', 'listen', 'abort'];

testUnchanged(
  new URL('fixtures/driver.js', import.meta.url),
  {
    http: requests('callback', 'once', 'no listener'),
    ...Object.fromEntries(UNDICI.map((name) => [name, requests('request', 'request', 'stream', 'fetch')])),
    'global fetch': requests('global fetch'),
    streams: chain(['pass', 'fork', 'zip', 'generator', 'bridge', 'failing'], CONSUMERS),
    children: chain(['child', 'child', 'pass', 'missing child'], CONSUMERS),
    'web streams': chain(['transform', 'subclass', 'tee', 'zip', 'by hand', 'failing'], ['pipe', 'iterate', 'cancel']),
  },
  { runs: 10 },
);
